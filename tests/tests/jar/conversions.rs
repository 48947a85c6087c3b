//! A cookie as a `Set-Cookie` line, and as the `cookie` crate's type.

use std::time::{Duration, SystemTime};

use shortbread::{Cookie, Jar, Refusal, SameSite};
use shortbread_tests::{TestClock, sent, set_cookies, url};

const PAGE: &str = "https://www.shop.test/account/x";
const LINES: [&str; 7] = [
    "host-only=1; Path=/account",
    "wide=\"a b\"; Domain=shop.test; Path=/",
    "own-domain=1; Domain=www.shop.test; Path=/",
    "dated=; Path=/; Expires=Mon, 01 Mar 2027 10:00:09 GMT",
    "strict=1; Path=/; SameSite=Strict; Secure; HttpOnly",
    "__Host-chip=1; Path=/; SameSite=None; Secure; Partitioned",
    "lax=a=b; Path=/; SameSite=Lax",
];

fn set(line: &str) -> Cookie {
    let jar = TestClock::today().jar().build();
    jar.set_cookie(&url(PAGE), line).unwrap();
    jar.cookies().remove(0)
}

#[test]
fn a_cookie_is_written_as_the_line_that_set_it() {
    for line in LINES.into_iter().chain(["=nameless=1; Path=/"]) {
        let written = set(line).to_set_cookie().unwrap();
        assert_eq!(written, line);
        assert!(written.is_sensitive());
    }
    let for_scripts = Cookie::new("shop.test", b"\xff", b"\xfe").with_non_http(true);
    assert_eq!(for_scripts.to_set_cookie().unwrap().as_bytes(), b"\xff=\xfe; Path=/; NonHttp");
}

#[test]
fn no_text_can_add_an_attribute_or_a_header() {
    let plain = || Cookie::new(".shop.test", "a", "1");
    let forged = [
        plain().with_value("1; Domain=test"),
        plain().with_value("1\r\nLocation: /"),
        plain().with_path("/; Secure"),
        plain().with_path("/\r\nLocation: /"),
        plain().with_path("/a "),
        plain().with_path("/a".repeat(513)),
        Cookie::new(".shop.test;secure", "a", "1"),
        Cookie::new(".shop.test", "a=b", "1"),
    ];
    for cookie in forged {
        assert!(cookie.to_set_cookie().is_err(), "{cookie}");
        assert!(cookie.to_cookie_crate().is_err(), "{cookie}");
    }
}

#[test]
fn every_attribute_round_trips_through_the_cookie_crate() {
    for line in LINES {
        let ours = set(line);
        let theirs = ours.to_cookie_crate().unwrap();
        assert_eq!(theirs.domain().is_none(), ours.host_only());
        assert_eq!(set(&theirs.to_string()), ours);

        for theirs in [theirs, cookie::Cookie::parse(line).unwrap()] {
            let jar = TestClock::today().jar().build();
            jar.insert(&Cookie::from_cookie_crate(&theirs, &url(PAGE)).unwrap()).unwrap();
            assert_eq!(jar.cookies()[0], ours);
        }
    }
}

#[test]
fn the_url_fills_in_what_the_cookie_crate_leaves_out() {
    let convert =
        |line| Cookie::from_cookie_crate(&cookie::Cookie::parse(line).unwrap(), &url(PAGE));
    let before = SystemTime::now();
    let cookie = convert("a=1; Max-Age=60; Expires=Mon, 01 Mar 2100 10:00:09 GMT").unwrap();
    assert_eq!((cookie.domain(), cookie.path()), ("www.shop.test", "/account"));
    let set_at = cookie.expires().unwrap() - Duration::from_secs(60);
    assert!((before - Duration::from_micros(1)..=SystemTime::now()).contains(&set_at));

    assert_eq!(Jar::new().insert(&convert("a=1; Max-Age=0").unwrap()), Err(Refusal::Expired));
    assert!(matches!(convert("a=1; Domain=other.test"), Err(Refusal::DomainMismatch { .. })));
}

#[test]
fn what_the_cookie_crate_cannot_hold_is_refused() {
    for cookie in
        [Cookie::new("a.test", "a", b"\xff"), Cookie::new("a.test", "a", "1").with_non_http(true)]
    {
        assert!(matches!(cookie.to_cookie_crate(), Err(Refusal::Inexpressible { .. })));
    }
}

#[test]
fn localhost_may_name_itself_as_its_domain() {
    let (jar, local) = (Jar::new(), url("http://localhost:3000/"));
    let theirs = cookie::Cookie::parse("a=1; Domain=localhost").unwrap();
    jar.insert(&Cookie::from_cookie_crate(&theirs, &local).unwrap()).unwrap();
    assert_eq!(jar.cookie_header(&local).unwrap(), "a=1");
}

#[test]
fn converting_same_site_none_does_not_add_secure() {
    let (theirs, page) =
        (cookie::Cookie::parse("a=1; SameSite=None").unwrap(), url("http://a.test/"));
    let jar = Jar::builder().allow_insecure_same_site_none(true).build();
    jar.insert(&Cookie::from_cookie_crate(&theirs, &page).unwrap()).unwrap();
    assert_eq!(jar.cookie_header(&page).unwrap(), "a=1");
}

#[test]
fn a_value_is_percent_decoded_only_if_that_gives_text() {
    let cases = [
        ("a%3D%3d", Some("a==")),
        ("a+b%20%zz%", Some("a+b %zz%")),
        ("%C3%BC", Some("ü")),
        ("%FF", None),
    ];
    for (value, decoded) in cases {
        assert_eq!(
            Cookie::new("a.test", "a", value).value_decoded().as_deref(),
            decoded,
            "{value}"
        );
    }
}

#[test]
fn same_site_is_written_and_parsed_as_its_attribute() {
    for (value, text) in
        [(SameSite::Strict, "Strict"), (SameSite::Lax, "Lax"), (SameSite::None, "None")]
    {
        assert_eq!(value.to_string(), text);
        assert_eq!(text.to_uppercase().parse(), Ok(value));
    }
    let error = "".parse::<SameSite>().unwrap_err();
    assert!(error.to_string().contains("Strict, Lax or None"), "{error}");
}

fn reported(name: &str, domain: &str) -> cookie::Cookie<'static> {
    cookie::Cookie::build((name.to_owned(), "old")).domain(domain.to_owned()).path("/").build()
}

#[test]
fn a_browsers_cookie_is_superseded_by_the_servers_and_ends_with_the_logout() {
    for (domain, attribute) in [("www.shop.test", ""), (".shop.test", "; Domain=shop.test")] {
        let jar = TestClock::today().jar().build();
        jar.insert(&Cookie::from_browser(&reported("sid", domain)).unwrap()).unwrap();
        assert_eq!(sent(&jar, PAGE), "sid=old");
        jar.set_cookie(&url(PAGE), format!("sid=new; Path=/{attribute}")).unwrap();
        assert_eq!(sent(&jar, PAGE), "sid=new");
        let logout = format!("sid=; Max-Age=0; Path=/{attribute}");
        jar.receive(&url(PAGE), &set_cookies([logout]));
        assert!(jar.is_empty(), "{:?}", jar.cookies());
    }
}

#[test]
fn a_browsers_cookie_is_host_only_where_it_must_be() {
    for (name, domain) in
        [("__Host-a", "shop.test"), ("a", "localhost"), ("a", "127.0.0.1"), ("a", "::1")]
    {
        let mut theirs = reported(name, domain);
        theirs.set_secure(true);
        let ours = Cookie::from_browser(&theirs).unwrap();
        assert!(ours.host_only() && !ours.provisional(), "{ours}");
        Jar::new().insert(&ours).unwrap();
    }
    assert_eq!(Cookie::from_browser(&cookie::Cookie::new("a", "1")), Err(Refusal::InvalidDomain));
}

#[test]
fn a_browsers_same_site_and_partition_are_made_storable() {
    let (jar, mut theirs) = (Jar::new(), reported("a", "www.shop.test"));
    theirs.set_same_site(cookie::SameSite::None);
    jar.insert(&Cookie::from_browser(&theirs).unwrap()).unwrap();
    theirs.set_partitioned(true);
    jar.insert(&Cookie::from_browser(&theirs).unwrap()).unwrap();
    let [plain, chip] = &jar.cookies()[..] else { panic!("{jar:?}") };
    assert_eq!((plain.same_site(), plain.partition()), (None, None));
    assert_eq!(
        (chip.same_site(), chip.partition()),
        (Some(SameSite::None), Some("https://shop.test"))
    );
}
