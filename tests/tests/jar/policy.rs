use shortbread::{Blocked, Context, Cookie, Ignored, Jar, JarBuilder, Outcome, Refusal, Withheld};
use shortbread_tests::{TestClock, headers, sent, set_cookies, url};

const SHOP: &str = "https://www.shop.test/";

fn holding_a_login(builder: JarBuilder) -> Jar {
    let jar = builder.build();
    jar.insert(&Cookie::new(".shop.test", "sid", "1")).unwrap();
    jar
}

#[test]
fn a_policy_blocks_both_setting_and_deleting() {
    let cases = [
        (Jar::builder().enabled(false), Blocked::Disabled, ""),
        (Jar::builder().read_only(true), Blocked::ReadOnly, "sid=1"),
        (Jar::builder().deny_domain("shop.test"), Blocked::Denied, ""),
        (
            Jar::builder().allow_domain("shop.test").deny_domain("www.shop.test"),
            Blocked::Denied,
            "",
        ),
        (Jar::builder().allow_domain("hop.test"), Blocked::NotAllowed, ""),
        (Jar::builder().allow_domain("not a domain"), Blocked::NotAllowed, ""),
    ];
    let response = headers(&[
        ("set-cookie", "a=1"),
        ("delete-cookie", "\"sid\""),
        ("clear-site-data", "\"*\""),
    ]);
    for (builder, why, header) in cases {
        let (jar, context) = (holding_a_login(builder), Context::default());
        let report = jar.receive_with_report(&url(SHOP), &response, &context);
        assert_eq!(report.set_cookie()[0].outcome(), &Outcome::Refused(why.into()));
        assert_eq!(report.delete_cookie(), Some(Err(&Ignored::Blocked(why))));
        assert_eq!(report.clear_site_data(), Some(Err(&Ignored::Blocked(why))));
        assert_eq!(jar.script_write(&url(SHOP), "a=1", &context), Err(why.into()));
        assert_eq!((jar.len(), sent(&jar, SHOP).as_str()), (1, header), "{why:?}");
        let withheld = jar.explain_in(&url(SHOP), &context).verdicts()[0].withheld();
        assert_eq!(withheld, header.is_empty().then_some(Withheld::Blocked(why)));
    }
}

#[test]
fn allow_and_deny_lists_accept_common_domain_spellings() {
    for entry in [
        "shop.test",
        ".SHOP.test",
        "*.shop.test",
        "shop.test.",
        "shop.test:8443",
        "https://shop.test/x",
    ] {
        let jar = Jar::builder().deny_domain(entry).build();
        assert!(jar.set_cookie(&url(SHOP), "a=1").is_err(), "{entry}");
        assert!(jar.set_cookie(&url("https://shop.test./"), "a=1").is_err(), "{entry}");
        assert!(jar.set_cookie(&url("https://myshop.test/"), "a=1").is_ok(), "{entry}");
    }
    assert_eq!(sent(&holding_a_login(Jar::builder().allow_domain("shop.test")), SHOP), "sid=1");
}

#[test]
fn session_only_keeps_nothing_past_the_session_but_still_logs_out() {
    let jar = TestClock::today().jar().session_only(true).build();
    jar.receive(&url(SHOP), &set_cookies(["a=1; Max-Age=600", "b=1", "b=; Max-Age=0"]));
    assert_eq!(sent(&jar, SHOP), "a=1");
    assert_eq!(jar.end_session(), 1);
}

#[test]
fn a_filter_is_called_for_each_url_and_cookie() {
    let jar = holding_a_login(Jar::builder().filter(|url, cookie| {
        assert_ne!(cookie.name(), b"panic");
        cookie.name() != b"sid" || url.query().is_none()
    }));
    assert_eq!(sent(&jar, SHOP), "sid=1");
    let barred = url("https://www.shop.test/?tracked");
    assert_eq!(jar.cookie_header(&barred), None);
    assert_eq!(jar.set_cookie(&barred, "sid=2"), Err(Refusal::Blocked(Blocked::Filter)));
    jar.receive(&barred, &headers(&[("delete-cookie", "\"sid\""), ("clear-site-data", "\"*\"")]));
    jar.receive(&barred, &set_cookies(["panic=1", "after=1"]));
    assert_eq!(sent(&jar, SHOP), "sid=1; after=1");
}

#[test]
fn a_filter_protects_a_cookie_from_being_replaced_or_expired() {
    let jar = holding_a_login(Jar::builder().filter(|_, cookie| cookie.value() != b"1"));
    for line in ["sid=2; Domain=shop.test", "sid=; Domain=shop.test; Max-Age=0"] {
        assert_eq!(jar.set_cookie(&url(SHOP), line), Err(Refusal::Blocked(Blocked::Filter)));
    }
}

#[test]
fn secure_origins_can_be_narrowed_and_widened() {
    let is_secure = |jar: &Jar, target| jar.set_cookie(&url(target), "a=1; Secure").is_ok();
    let loopback =
        ["http://localhost/", "ws://app.localhost/", "http://127.9.9.9/", "http://[::1]/"];
    let custom =
        Jar::builder().trust_loopback(false).trust_origin(&url("http://staging.test:8080")).build();
    for target in loopback {
        assert!(is_secure(&Jar::new(), target), "{target}");
        assert!(!is_secure(&custom, target), "{target}");
    }
    assert!(is_secure(&custom, "http://staging.test:8080/x"));
    assert!(!is_secure(&custom, "http://staging.test/"));
    assert!(!is_secure(&custom, "http://www.staging.test:8080/"));
}

#[test]
fn max_header_bytes_omits_whole_cookies_and_explains_it() {
    let jar = Jar::builder().max_header_bytes("a=1; c=3".len()).build();
    jar.receive(&url(SHOP), &set_cookies(["a=1", "big=123456", "c=3", "d=4"]));
    assert_eq!(sent(&jar, SHOP), "a=1; c=3");
    let explanation = jar.explain(&url(SHOP));
    let left_out: Vec<_> =
        explanation.withheld().map(|(cookie, why)| (cookie.name_str().unwrap(), why)).collect();
    assert_eq!(left_out, [("big", Withheld::OverBudget), ("d", Withheld::OverBudget)]);
}

#[test]
fn a_cross_site_subresource_deletes_only_what_it_could_set() {
    let jar = Jar::new();
    jar.receive(&url(SHOP), &set_cookies(["lax=1; SameSite=Lax", "none=1; SameSite=None; Secure"]));
    let embedded = Context::subresource(&url("https://blog.test/"));
    jar.receive_in(&url(SHOP), &headers(&[("delete-cookie", "\"lax\", \"none\"")]), &embedded);
    assert_eq!(sent(&jar, SHOP), "lax=1");
}

#[test]
fn a_page_with_no_site_is_cross_site_and_has_no_partition() {
    let jar = holding_a_login(Jar::builder());
    let embedded = Context::subresource(&url("about:blank"));
    assert_eq!(jar.cookie_header_in(&url(SHOP), &embedded), None);
    let line = "a=1; Secure; SameSite=None; Partitioned";
    assert_eq!(jar.script_write(&url(SHOP), line, &embedded), Err(Refusal::InvalidPartition));
}

#[test]
fn try_build_refuses_a_setting_that_would_do_nothing() {
    for domain in
        ["a.test, b.test", "a.test,b.test", "a.test;b.test", "*a.test", "*", "", "a.test/ b.test"]
    {
        for builder in [Jar::builder().deny_domain(domain), Jar::builder().allow_domain(domain)] {
            let error = builder.try_build().unwrap_err().to_string();
            assert!(error.contains("_domain"), "{error}");
            assert!(error.contains(&format!("{domain:?}")), "{error}");
        }
    }
    let error = Jar::builder().trust_origin(&url("localhost:8080")).try_build().unwrap_err();
    assert!(error.to_string().contains("trust_origin"), "{error}");
    for domain in ["*.a.test", "https://a.test:8443/x", "bücher.test", "::1", "my_host"] {
        assert!(Jar::builder().deny_domain(domain).try_build().is_ok(), "{domain}");
    }
}

#[test]
fn an_invalid_allowed_domain_blocks_every_host_and_the_warning_says_so() {
    let (_guard, log) = shortbread_tests::capture_log();
    let jar = Jar::builder().allow_domain("a.test, b.test").build();
    assert_eq!(jar.set_cookie(&url("https://a.test/"), "a=1"), Err(Blocked::NotAllowed.into()));
    assert!(log().contains("every host is blocked"), "{}", log());
    assert!(!log().contains("no effect"), "{}", log());
}

#[test]
fn a_refusal_for_an_insecure_channel_names_the_origin_to_trust() {
    let (page, origin) = (url("http://me:pw@staging.test:8080/x?q"), "http://staging.test:8080");
    let response = shortbread_tests::headers(&[
        ("delete-cookie", "\"a\""),
        ("set-cookie", "a=1; Secure"),
        ("clear-site-data", "\"cookies\""),
    ]);
    let story = |jar: Jar| {
        jar.insert(&shortbread::Cookie::new("staging.test", "b", "1").with_secure(true)).unwrap();
        let explanation = jar.explain(&page);
        format!("{explanation}{}", jar.receive_with_report(&page, &response, &Context::default()))
    };
    let told = story(Jar::new());
    assert_eq!(told.matches(&format!("`trust_origin` for {origin}\n")).count(), 4, "{told}");
    let told = story(Jar::builder().trust_origin(&url(origin)).build());
    assert!(!told.contains("trust_origin"), "{told}");
}
