//! Wraps clients of a patched reqwest. It prints one more field, and the field or policy `RENAMED`
//! under a new name. Or it prints nothing new, and leaves out the field `DROPPED`.

use std::time::Duration;

use reqwest::redirect::Policy;
use shortbread::blocking::WithCookies as _;
use shortbread::{ClientError, ClientOptions, Jar, Redirects, WithCookies};

fn wrap(options: ClientOptions) -> Result<shortbread::Client, ClientError> {
    reqwest::Client::builder().with_cookies_and_options(Jar::new(), options)
}

fn main() {
    let shown = format!("{:?}", reqwest::Client::new());
    let dropped = std::env::var("DROPPED");
    assert_eq!(
        shown.contains("added_in_a_later_release"),
        dropped.is_err(),
        "reqwest is not patched"
    );
    let changed = dropped.or_else(|_| std::env::var("RENAMED")).unwrap();
    let none = ClientOptions::new();
    let (named, stated) = match &*changed {
        "nothing" => return ignores_a_new_field(),
        "Custom" => return refuses_a_policy_that_it_cannot_read(),
        "redirect_policy" | "None" => {
            ("ClientOptions::redirects", Some(none.redirects(Redirects::none())))
        }
        "referer" => ("ClientOptions::referer", Some(none.referer(true))),
        "TotalTimeout" => ("ClientOptions::timeout", Some(none.timeout(Duration::MAX))),
        "read_timeout" => ("ClientOptions::read_timeout", Some(none.read_timeout(Duration::MAX))),
        other => (other, None),
    };
    let error = wrap(ClientOptions::new()).unwrap_err();
    let message = error.to_string();
    assert!(matches!(error, ClientError::UnknownSettings));
    assert!(message.contains(named), "{message}");
    assert!(message.contains("pin `reqwest = \"=0.13."), "{message}");
    assert_eq!(message.matches('(').count(), 1, "{message}");
    if let Some(options) = stated {
        wrap(options).unwrap();
    }
    let blocking = reqwest::blocking::Client::builder().with_cookies(Jar::new());
    assert_eq!(blocking.is_ok(), changed.to_lowercase().ends_with("timeout"));
    println!("{changed}: {message}");
}

fn ignores_a_new_field() {
    wrap(ClientOptions::new()).unwrap();
    reqwest::blocking::Client::builder().with_cookies(Jar::new()).unwrap();
    let built = |policy| reqwest::Client::builder().redirect(policy).build().unwrap();
    built(Policy::none()).with_cookies(Jar::new()).unwrap();
    let following = built(Policy::limited(3)).with_cookies(Jar::new());
    assert!(matches!(following, Err(ClientError::FollowsRedirects)));
}

fn refuses_a_policy_that_it_cannot_read() {
    wrap(ClientOptions::new()).unwrap();
    let guarded = reqwest::Client::builder().redirect(Policy::custom(|attempt| attempt.stop()));
    assert!(format!("{guarded:?}").contains("Policy(renamed)"), "reqwest is not patched");
    assert!(matches!(guarded.with_cookies(Jar::new()), Err(ClientError::CustomRedirectPolicy)));
}
