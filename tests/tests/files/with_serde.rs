//! `Serialize` and `Deserialize`. A jar made this way has the system's clock.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use shortbread::{Cookie, CookieFiles, Format, Jar, SameSite};
use shortbread_tests::every_kind_of_cookie;

use crate::jar_of;

#[derive(Serialize, Deserialize)]
struct Config {
    jar: Jar,
    spare: Cookie,
}

fn days(count: u64) -> Duration {
    Duration::from_secs(count * 86_400)
}

fn jar_of_every_kind() -> Jar {
    let renewed = every_kind_of_cookie().into_iter().map(|cookie| {
        let expires = cookie.expires().map(|_| SystemTime::now() + days(1));
        cookie.with_expires(expires)
    });
    jar_of(Jar::builder(), renewed)
}

fn saved(cookies: impl IntoIterator<Item = Value>) -> Value {
    json!({"format": "shortbread", "version": 1, "cookies": Vec::from_iter(cookies)})
}

fn entry(name: &str, more: Value) -> Value {
    let mut entry = json!({"name": name, "value": "s3cret", "domain": "a.test", "host_only": true, "path": "/"});
    entry.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    entry
}

#[test]
fn a_serialized_jar_matches_the_json_file() {
    let (jar, mut file) = (jar_of_every_kind(), Vec::new());
    jar.save_to(&mut file, Format::Json).unwrap();
    assert_eq!(
        serde_json::to_value(&jar).unwrap(),
        serde_json::from_slice::<Value>(&file).unwrap()
    );
    assert_eq!(serde_json::from_slice::<Jar>(&file).unwrap().cookies(), jar.cookies());

    let released: Value =
        serde_json::from_str(include_str!("../../fixtures/version-1.json")).unwrap();
    assert_eq!(serde_json::to_value(every_kind_of_cookie()).unwrap(), released["cookies"]);
    assert_eq!(Vec::<Cookie>::deserialize(&released["cookies"]).unwrap(), every_kind_of_cookie());
}

#[test]
fn a_jar_round_trips_inside_a_config_in_json_toml_and_a_binary_format() {
    let config = Config { jar: jar_of_every_kind(), spare: Cookie::new(".a.test", "a", b"\xff") };
    let copies: [Config; 3] = [
        serde_json::from_str(&serde_json::to_string(&config).unwrap()).unwrap(),
        toml::from_str(&toml::to_string(&config).unwrap()).unwrap(),
        postcard::from_bytes(&postcard::to_allocvec(&config).unwrap()).unwrap(),
    ];
    for copy in copies {
        assert_eq!((copy.jar.cookies(), &copy.spare), (config.jar.cookies(), &config.spare));
    }
}

#[test]
fn cookies_that_need_lenient_settings_are_never_silently_altered() {
    let wide = || Jar::builder().max_cookie_bytes(400_000).allow_insecure_same_site_none(true);
    let jar = jar_of(
        wide(),
        [
            Cookie::new("a.test", "big", "x".repeat(300_000)),
            Cookie::new("a.test", "none", "1").with_same_site(SameSite::None),
        ],
    );
    let mut file = Vec::new();
    jar.save_to(&mut file, Format::Json).unwrap();
    assert_eq!(serde_json::from_slice::<Jar>(&file).unwrap().cookies(), jar.cookies());
    let copy = wide().build();
    copy.load_from(&file[..]).unwrap();
    assert_eq!(copy.cookies(), jar.cookies());

    let report = Jar::new().load_from(&file[..]).unwrap().to_string();
    let switches = ["max_cookie_bytes", "allow_insecure_same_site_none"];
    assert!(switches.iter().all(|switch| report.contains(switch)), "{report}");
}

#[test]
fn deserializing_raises_the_limits_to_fit_the_cookies() {
    let builder = Jar::builder()
        .max_cookies(200_000)
        .max_cookies_per_site(9_000)
        .max_cookies_per_host(900)
        .max_age(days(9_000));
    let crowded =
        (0..3_200).map(|n| Cookie::new(&format!("h{}.a.test", n % 16), n.to_string(), "1"));
    let many = (0..97_000).map(|n| Cookie::new(&format!("s{n}.test"), "a", "1"));
    let lasting = Cookie::new("b.test", "a", "1").with_expires(SystemTime::now() + days(5_000));
    let jar = jar_of(builder, crowded.chain(many).chain([lasting]));
    let copy: Jar = postcard::from_bytes(&postcard::to_allocvec(&jar).unwrap()).unwrap();
    assert_eq!(copy.len(), 100_201);
    assert_eq!(copy.cookies(), jar.cookies());
}

#[test]
fn only_expired_cookies_are_dropped_without_an_error() {
    let expired = entry("old", json!({"expires": "2001-01-01T00:00:00Z"}));
    let jar = Jar::deserialize(saved([expired, entry("a", json!({}))])).unwrap();
    assert_eq!(jar.len(), 1);

    let cases = [
        (saved([entry("a", json!({"value": "s3cret; admin=1"}))]), "\"a\" for a.test/ is refused"),
        (saved([entry("a", json!({"same_site": "s3cret"}))]), "same_site"),
        (saved([entry("a", json!({"secure": "s3cret"}))]), "expected a boolean"),
        (saved([entry("a", json!({"value": 53_000}))]), "expected a string"),
        (saved([entry("a", json!({"expires": "s3cret"}))]), "cannot be read"),
        (saved([json!({"name": "a", "value": "s3cret"})]), "missing field `domain`"),
        (saved([json!("a=s3cret")]), "expected struct"),
        (saved([entry("a", json!({})), entry("a", json!({"domain": "A.test"}))]), "twice"),
        (saved((0..10_001).map(|n| entry(&n.to_string(), json!({})))), "limit of 10000"),
        (json!({"format": "shortbread", "version": 3, "cookies": []}), "version 3"),
        (json!("a=s3cret"), "expected struct"),
    ];
    for (document, cause) in cases {
        let error = Jar::deserialize(document).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
        assert!(!error.contains("s3cret"), "{error}");
        assert!(!error.contains("53000"), "{error}");
    }
}

#[test]
fn a_domain_that_has_become_a_suffix_drops_only_its_own_cookie() {
    let (_guard, log) = shortbread_tests::capture_log();
    let overtaken = entry("wide", json!({"domain": "github.io", "host_only": false}));
    assert_eq!(Jar::deserialize(saved([overtaken, entry("a", json!({}))])).unwrap().len(), 1);
    assert!(log().contains("WARN"));
    assert!(log().contains("github.io"));
    assert!(!log().contains("s3cret"));
}

#[test]
fn an_io_error_keeps_its_category() {
    struct Unplugged;

    impl std::io::Read for Unplugged {
        fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
            Err(std::io::Error::other("the disk is unplugged"))
        }
    }

    let start = &br#"{"format":"shortbread","cookies":[{"name":"#[..];
    let error =
        serde_json::from_reader::<_, Jar>(std::io::Read::chain(start, Unplugged)).unwrap_err();
    assert!(error.is_io(), "{error}");
    assert!(error.to_string().contains("unplugged"), "{error}");
    assert!(serde_json::from_slice::<Jar>(start).unwrap_err().is_eof());
}
