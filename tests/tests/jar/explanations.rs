use shortbread::{Blocked, Context, Ignored, Jar, Outcome, Prefix, Refusal, Withheld};
use shortbread_tests::{TestClock, headers, set_cookies, url};

use crate::names;

const SHOP: &str = "https://www.shop.test/";

#[test]
fn a_report_tells_what_each_line_did() {
    let jar = Jar::builder().max_cookies_per_host(3).build();
    jar.receive(&url(SHOP), &set_cookies(["old=1", "stale=1; Path=/x", "gone=1"]));
    let mut response = set_cookies([
        "gone=; Max-Age=0",
        "never=; Max-Age=0",
        "a=1",
        "a=2",
        "b=1",
        "c=1",
        "__Host-x=1",
    ]);
    response.extend(headers(&[("delete-cookie", "\"stale\", \"absent\"")]));
    let report = jar.receive_with_report(&url(SHOP), &response, &Context::default());
    let outcomes: Vec<_> = report.set_cookie().iter().map(|line| line.outcome().clone()).collect();
    use Outcome::*;
    assert_eq!(
        outcomes,
        [
            Expired,
            NothingToExpire,
            Stored,
            Replaced,
            Stored,
            Stored,
            Refused(Refusal::Prefix(Prefix::Host))
        ]
    );
    assert_eq!(report.set_cookie()[6].name(), b"__Host-x");
    assert_eq!(names(report.delete_cookie().unwrap().unwrap()), ["stale"]);
    assert_eq!(names(report.evicted()), ["old"]);
    assert_eq!(report.clear_site_data(), None);
    assert!(
        report.to_string().starts_with("Delete-Cookie: removed \"stale\" for www.shop.test/x\n")
    );
}

#[test]
fn a_report_gives_the_domain_and_path_of_each_line() {
    let cases = [
        ("a=1", Some(("www.shop.test", true, "/cart"))),
        ("a=2", Some(("www.shop.test", true, "/cart"))),
        ("b=1; Domain=.SHOP.test; Path=/x", Some(("shop.test", false, "/x"))),
        ("c=1; Domain=other.test", None),
        ("a=; Max-Age=0", Some(("www.shop.test", true, "/cart"))),
        ("never=; Max-Age=0; Path=/", Some(("www.shop.test", true, "/"))),
        // This one is refused only once the jar's cookies have been looked at.
        ("secure=2; Path=/", None),
    ];
    let jar = Jar::new();
    jar.set_cookie(&url(SHOP), "secure=1; Secure").unwrap();
    let (page, response) = (url("http://www.shop.test/cart/1"), set_cookies(cases.map(|it| it.0)));
    let report = jar.receive_with_report(&page, &response, &Context::default());
    assert_eq!(report.set_cookie().len(), cases.len());
    for (line, (text, scope)) in report.set_cookie().iter().zip(cases) {
        assert_eq!(line.domain(), scope.map(|it| it.0), "{text}");
        assert_eq!(line.host_only(), scope.map(|it| it.1), "{text}");
        assert_eq!(line.path(), scope.map(|it| it.2), "{text}");
    }
    assert_eq!(report.set_cookie()[1].to_string(), "Set-Cookie \"a\": replaced");
}

#[test]
fn a_report_tells_why_a_deletion_was_ignored() {
    let cases = [
        ("http://shop.test/", "\"a\"", Ignored::InsecureChannel),
        (SHOP, "\"a", Ignored::Malformed),
        ("ftp://shop.test/", "\"a\"", Ignored::Blocked(Blocked::UnsupportedUrl)),
    ];
    for (target, value, why) in cases {
        let report = Jar::new().receive_with_report(
            &url(target),
            &headers(&[("delete-cookie", value)]),
            &Context::default(),
        );
        assert_eq!(report.delete_cookie(), Some(Err(&why)));
    }
}

#[test]
fn each_refusal_names_its_cause_and_its_fix() {
    let jar = Jar::builder().block_third_party(true).build();
    jar.set_cookie(&url(SHOP), "held=1; Secure").unwrap();
    let large = format!("a={}", "x".repeat(4096));
    let (top, embedded) = (Context::default(), Context::subresource(&url("https://blog.test/")));
    let cases = [
        (SHOP, &top, "=", "neither a name nor a value; give it one"),
        (SHOP, &top, &large, "4097 bytes; keep them within 4096"),
        (SHOP, &top, "a=1; Domain=other.test", "Domain=other.test does not cover"),
        (SHOP, &top, "a=1; Domain=sh%6fp.test", "not a valid host"),
        (SHOP, &top, "a=1; Domain=test", "Domain=test spans a public suffix"),
        (SHOP, &top, "a=1; NonHttp", "NonHttp cookie; use a script"),
        (SHOP, &top, "a=1; SameSite=None", "SameSite=None without Secure; add Secure"),
        (SHOP, &top, "a=1; Partitioned", "Partitioned without Secure; add Secure"),
        (SHOP, &top, "__secure-a=1", "__Secure-, which needs Secure"),
        (SHOP, &top, "__Http-a=1; Secure", "__Http-, which needs Secure and HttpOnly"),
        (
            SHOP,
            &top,
            "__Host-Http-a=1; Secure; Path=/",
            "__Host-Http-, which needs Secure, HttpOnly",
        ),
        (SHOP, &top, "__Host-a", "would pass for a prefixed name; give it a name"),
        (SHOP, &embedded, "a=1", "cross-site subresource set it; add SameSite=None"),
        (
            SHOP,
            &embedded,
            "a=1; Secure; SameSite=None",
            "third parties are blocked; make the cookie Partitioned",
        ),
        ("http://www.shop.test/", &top, "a=1; Secure", "insecure channel; use https"),
        ("http://shop.test/", &top, "held=2", "shadow a Secure cookie"),
    ];
    for (target, context, line, message) in cases {
        let report =
            jar.receive_with_report(&url(target), &set_cookies([line]), context).to_string();
        assert!(report.contains("refused"), "{report}");
        assert!(report.contains(message), "{report}");
    }
    assert_eq!(jar.len(), 1);
}

#[test]
fn explain_gives_a_reason_for_each_cookie_of_the_site() {
    let clock = TestClock::today();
    let jar = clock.jar().build();
    jar.receive(
        &url(SHOP),
        &set_cookies([
            "path=1; Path=/x",
            "sent=1",
            "brief=1; Max-Age=5",
            "secure=1; Secure",
            "strict=1; SameSite=Strict",
        ]),
    );
    jar.set_cookie(&url("https://shop.test/"), "parent=1").unwrap();
    jar.set_cookie(&url("https://api.shop.test/"), "sibling=1").unwrap();
    jar.set_cookie(&url("https://other.test/"), "stranger=1").unwrap();
    jar.script_write(&url(SHOP), "script=1; NonHttp", &Context::default()).unwrap();
    clock.wait(5);
    let before = jar.cookies();

    let explanation = jar.explain_in(
        &url("http://www.shop.test/"),
        &Context::navigation(&url("https://blog.test/")),
    );
    let verdicts: Vec<_> = explanation
        .verdicts()
        .iter()
        .map(|v| (v.cookie().name_str().unwrap(), v.withheld()))
        .collect();
    let expected = [
        ("path", Some(Withheld::OtherPath)),
        ("sent", None),
        ("brief", Some(Withheld::Expired)),
        ("secure", Some(Withheld::Secure)),
        ("strict", Some(Withheld::SameSite)),
        ("parent", Some(Withheld::HostOnly)),
        ("sibling", Some(Withheld::OtherHost)),
        ("script", Some(Withheld::NonHttp)),
    ];
    assert_eq!(verdicts, expected);
    assert_eq!(jar.cookies(), before, "explaining is not a use");
}

#[test]
fn explain_tells_partitions_from_blocking() {
    let jar = Jar::builder().block_third_party(true).build();
    jar.receive(
        &url(SHOP),
        &set_cookies([
            "own=1; Secure; SameSite=None; Partitioned",
            "plain=1; Secure; SameSite=None",
        ]),
    );
    let explanation = jar.explain_in(&url(SHOP), &Context::subresource(&url("https://blog.test/")));
    let reasons: Vec<_> = explanation.withheld().map(|(_, why)| why).collect();
    assert_eq!(reasons, [Withheld::OtherPartition, Withheld::Blocked(Blocked::ThirdParty)]);
}

#[test]
fn an_explanation_iterates_over_its_verdicts() {
    let jar = Jar::new();
    jar.set_cookie(&url(SHOP), "a=1; Path=/").unwrap();
    jar.set_cookie(&url(SHOP), "b=1; Path=/elsewhere").unwrap();
    let explanation = jar.explain(&url(SHOP));
    let reasons: Vec<_> = (&explanation).into_iter().map(|verdict| verdict.withheld()).collect();
    assert_eq!(reasons, [Some(Withheld::OtherPath), None]);
    assert_eq!(Vec::from_iter(explanation.clone()), explanation.verdicts());
}
