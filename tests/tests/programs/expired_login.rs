//! The crawler notices when its login has ended, and only then.

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use tempfile::TempDir;

use crate::login::{LOGIN_FORM, login_file};
use crate::path;
use crate::site::{Site, html, links, redirect};

const EXPIRED: &str = "warning: the login seems to have expired: ";
const SIGN_IN_FORM: &str = "<form><input type=password><button>Sign in</button></form>";

/// Checks that a crawl with a login warns once and that `--strict` fails it, or that neither happens.
#[track_caller]
fn assert_expired_login(site: &Site, start: &str, has_expired: bool) -> String {
    let folder = TempDir::new().unwrap();
    let flags = ["--load", &login_file(&folder, &[("sid", "/")]), "--strict", "--concurrency", "1"];
    let errors = site.watch_until_exit(start, &flags, if has_expired { 3 } else { 0 }).errors;
    assert_eq!(errors.matches(EXPIRED).count(), usize::from(has_expired), "{errors}");
    errors
}

/// Its front page links to `/form`, if `links_to_form`, and then to two pages that answer `private`.
fn site_with(links_to_form: bool, private: fn(u16) -> Response) -> Site {
    Site::serving(move |asked| match &*asked.target {
        "/robots.txt" => "User-agent: *\nDisallow: /sign_in".into_response(),
        "/" if links_to_form => links(["/form", "/a", "/b"]),
        "/" => links(["/a", "/b"]),
        "/a" | "/b" => private(asked.port),
        _ => html(LOGIN_FORM),
    })
}

#[test]
fn warns_once_when_pages_begin_to_redirect_to_a_login_form() {
    for form_was_fetched in [false, true] {
        let site = site_with(form_was_fetched, |_| redirect("/form"));
        assert_eq!(
            assert_expired_login(&site, "/", true),
            format!("{EXPIRED}/form asks for a password (redirected from /a)\n")
        );
        assert_eq!(site.watch("/", &["--strict"]).errors, "", "the crawl had no login");
    }
}

#[test]
fn detects_a_login_page_that_it_may_not_fetch() {
    assert_expired_login(&site_with(false, |_| redirect("/sign_in?next=1")), "/", true);
    let abroad = |port| redirect(&format!("http://localhost:{port}/authorize?response_type=code"));
    assert_expired_login(&site_with(false, abroad), "/", true);
}

#[test]
fn detects_a_login_form_in_place_of_the_page() {
    let site = site_with(false, |_| (StatusCode::FORBIDDEN, html(LOGIN_FORM)).into_response());
    assert_expired_login(&site, "/", true);
    assert_expired_login(&site, "/a", true);
    assert_expired_login(&site_with(false, |_| html(SIGN_IN_FORM)), "/", true);
    let site = Site::serving(|_| html(SIGN_IN_FORM));
    assert_expired_login(&site, "/", true);
    assert_expired_login(&site, "/login", false);
}

#[test]
fn a_password_field_alone_does_not_mean_an_expired_login() {
    let site = Site::serving(|asked| match &*asked.target {
        "/" => links([
            "/to/change",
            "/to/new",
            "/to/settings",
            "/to/sudo",
            "/login",
            "/connect",
            "/enter",
        ]),
        "/enter" => html(SIGN_IN_FORM),
        "/change" => html("<form><input type=password><input type=password></form>"),
        "/new" => html("<form><input type=password autocomplete=new-password></form>"),
        "/settings" => html(format!("<a href=/logout></a>{LOGIN_FORM}")),
        "/sudo" => html(format!("{LOGIN_FORM}<form action=/logout/></form>")),
        "/login" => redirect("/login/"),
        "/connect" => redirect(&format!("http://localhost:{}/login", asked.port)),
        target => target.strip_prefix("/to").map_or_else(|| html(LOGIN_FORM), redirect),
    });
    for start in ["/", "/profile", "/to/change"] {
        assert_expired_login(&site, start, false);
    }
}

#[test]
fn strict_fails_a_crawl_whose_cookies_have_all_expired() {
    let (site, folder) = (site_with(false, |_| redirect("/form")), TempDir::new().unwrap());
    let file = path(&folder, "login.txt");
    for (flag, advice) in [("--load", EXPIRED), ("--jar", "give its cookies to --load")] {
        std::fs::write(&file, "127.0.0.1\tFALSE\t/\tFALSE\t1000\tsid\t1\n").unwrap();
        let errors = site.watch_until_exit("/a", &[flag, &file, "--strict"], 3).errors;
        assert!(errors.contains(advice), "{errors}");
    }
}
