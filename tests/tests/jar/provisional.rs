//! A pasted cookie never shadows or outlives the server's own. The model test plays these in bulk.

use shortbread::{Context, Cookie, Jar, Outcome, Refusal, Withheld};
use shortbread_tests::{TestClock, sent, set_cookies, url};

const WWW: &str = "https://www.shop.test/";
const API: &str = "https://api.shop.test/";

fn pasted(jar: Jar) -> Jar {
    assert_eq!(jar.paste(&url(WWW), "sid=old").stored(), 1);
    jar
}

#[test]
fn the_servers_cookie_supersedes_a_provisional_one_and_is_reported() {
    for attributes in ["Domain=shop.test; Path=/", "Domain=www.shop.test", "Path=/"] {
        let jar = pasted(Jar::new());
        let headers = set_cookies([format!("sid=new; {attributes}")]);
        let report = jar.receive_with_report(&url(WWW), &headers, &Context::default());
        let told =
            "Set-Cookie \"sid\": replaced\nsuperseded the provisional \"sid\" for www.shop.test/\n";
        assert_eq!((&*report.to_string(), &*sent(&jar, WWW)), (told, "sid=new"));
        assert_eq!(jar.len(), 1);
        assert!(!jar.cookies()[0].provisional());
        jar.set_cookie(&url(WWW), format!("sid=; {attributes}; Max-Age=0")).unwrap();
        assert!(jar.is_empty());
    }
}

#[test]
fn a_narrower_cookie_hides_a_provisional_one_where_both_match() {
    let jar = Jar::new();
    assert_eq!(jar.paste_for_site(&url(WWW), "sid=old").stored(), 1);
    jar.set_cookie(&url(WWW), "sid=new; Path=/app").unwrap();
    let app = "https://www.shop.test/app";
    for _ in 0..2 {
        assert_eq!([app, WWW, API].map(|page| sent(&jar, page)), ["sid=new", "sid=old", "sid=old"]);
    }
    assert_eq!(jar.explain(&url(app)).withheld().next().unwrap().1, Withheld::Provisional);
    assert_eq!(jar.cookies_for(&url(app)).len(), 1);
}

#[test]
fn an_expired_line_removes_an_overlapping_provisional_cookie() {
    let cases = [(API, "Domain=shop.test; Path=/app", ""), (API, "Path=/", "sid=old")];
    for (from, attributes, left) in cases {
        let (jar, line) = (pasted(Jar::new()), format!("sid=; Max-Age=0; {attributes}"));
        let report = jar.receive_with_report(&url(from), &set_cookies([line]), &Context::default());
        assert_eq!(*report.set_cookie()[0].outcome() == Outcome::Expired, left.is_empty());
        assert_eq!(sent(&jar, WWW), left);
    }
}

#[test]
fn a_provisional_cookie_does_not_return_when_the_real_one_expires() {
    let clock = TestClock::today();
    let jar = pasted(clock.jar().build());
    jar.set_cookie(&url(WWW), "sid=new; Path=/app; Max-Age=60").unwrap();
    clock.wait(60);
    assert!(jar.cookies().is_empty());
    assert!(jar.get(&url(WWW), "sid").is_none());
    assert_eq!(jar.explain(&url(WWW)).sent().count(), 0);
    assert_eq!((sent(&jar, "https://www.shop.test/app").as_str(), jar.len()), ("", 0));
}

#[test]
fn a_line_that_is_refused_changes_nothing() {
    let jar = pasted(Jar::builder().max_cookies_per_host(1).build());
    jar.set_cookie(&url(WWW), "full=1; Secure; Domain=shop.test").unwrap();
    jar.insert(&Cookie::new("www.shop.test", "sid", "old").with_provisional(true)).unwrap();
    let before = jar.cookies();
    assert_eq!(jar.set_cookie(&url(WWW), "sid=new; Domain=shop.test"), Err(Refusal::NoRoom));
    assert_eq!(jar.cookies(), before);

    let jar = pasted(Jar::new());
    for line in ["sid=new; Domain=shop.test", "sid=; Domain=shop.test; Max-Age=0"] {
        assert_eq!(
            jar.set_cookie(&url("http://www.shop.test/"), line),
            Err(Refusal::ShadowsSecure)
        );
    }
    assert_eq!(sent(&jar, WWW), "sid=old");
}

#[test]
fn a_paste_replaces_the_cookies_that_match_its_url() {
    let jar = Jar::new();
    for line in ["sid=1; Domain=shop.test", "sid=2; Path=/app", "sid=3; Path=/other", "lang=en"] {
        jar.set_cookie(&url(WWW), line).unwrap();
    }
    assert_eq!(jar.paste(&url("https://www.shop.test/app/x"), "sid=new").stored(), 1);
    assert_eq!(sent(&jar, "https://www.shop.test/app/x"), "lang=en; sid=new");
    assert_eq!(sent(&jar, "https://www.shop.test/other"), "sid=3; lang=en");
}

#[test]
fn two_real_cookies_with_the_same_name_are_both_kept() {
    let jar = pasted(Jar::new());
    jar.receive(&url(WWW), &set_cookies(["sid=1", "sid=2; Domain=shop.test"]));
    assert_eq!(sent(&jar, WWW), "sid=1; sid=2");
}
