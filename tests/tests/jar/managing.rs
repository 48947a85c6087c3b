use std::time::Duration;

use shortbread::{Context, Cookie, Jar, Prefix, PublicSuffixes, Refusal, SameSite};
use shortbread_tests::{TestClock, sent, set_cookies, url};

use crate::names;

const SHOP: &str = "https://www.shop.test/a/b";

#[test]
fn lists_gets_and_removes() {
    let jar = Jar::new();
    jar.receive(
        &url(SHOP),
        &set_cookies([
            "a=wide; Path=/",
            "a=narrow",
            "b=1; Path=/x",
            "c=1; Domain=shop.test; Path=/",
        ]),
    );
    assert_eq!(names(&jar.cookies()), ["a", "a", "b", "c"]);
    assert_eq!(names(&jar.cookies_for(&url(SHOP))), ["a", "a", "c"]);
    assert_eq!(jar.get(&url(SHOP), "b"), None);

    let narrow = jar.get(&url(SHOP), "a").unwrap();
    assert_eq!((narrow.value_str(), narrow.path()), (Some("narrow"), "/a"));
    assert!(jar.remove(&narrow));
    assert!(!jar.remove(&narrow));
    assert!(!jar.remove(&Cookie::new("shop.test", "c", "")), "host-only is part of the identity");
    assert!(jar.remove(&Cookie::new(".SHOP.test", "c", "")));
    assert_eq!(sent(&jar, SHOP), "a=wide");
}

#[test]
fn clears_by_domain_by_time_and_wholly() {
    let clock = TestClock::today();
    let (jar, start) = (clock.jar().build(), clock.now());
    for host in ["shop.test", "www.shop.test", "myshop.test", "a.test", "b.test", "c.test"] {
        jar.insert(&Cookie::new(host, host, "1")).unwrap();
        clock.wait(10);
    }
    assert_eq!(jar.clear_domain(".Shop.Test"), 2);
    assert_eq!(jar.clear_domain(""), 0);
    let at = |seconds| start + Duration::from_secs(seconds);
    assert_eq!(jar.clear_created(at(30)..at(50)), 2);
    assert_eq!(names(&jar.cookies()), ["myshop.test", "c.test"]);
    assert_eq!(jar.clear(), 2);
    assert!(jar.is_empty());
}

#[test]
fn a_listed_cookie_is_the_same_cookie_in_another_jar() {
    let clock = TestClock::today();
    let (jar, other) = (clock.jar().build(), clock.jar().build());
    let lines: [&[u8]; 6] = [
        b"z\xff=\xfe\t\"x\"; Path=/caf\xe9",
        b"nameless",
        b"__Host-Http-a=1; Secure; HttpOnly; Path=/; SameSite=Strict; Max-Age=60",
        b"d=1; Domain=shop.test",
        b"=a=b; Path=/",
        b"p=1; Secure; SameSite=None; Partitioned",
    ];
    jar.receive(&url(SHOP), &set_cookies(lines));
    jar.receive_in(
        &url(SHOP),
        &set_cookies(lines),
        &Context::subresource(&url("http://[::1]:8080/")),
    );
    jar.script_write(&url("http://127.0.0.1/x;y/z"), "s=1; NonHttp", &Context::default()).unwrap();
    clock.wait(5);
    jar.cookies().iter().for_each(|cookie| other.insert(cookie).unwrap());
    assert_eq!(jar.len(), 8);
    assert_eq!(other.cookies(), jar.cookies());
    assert_eq!(other.cookie_header(&url(SHOP)), jar.cookie_header(&url(SHOP)));
}

#[test]
fn a_typed_cookie_meets_the_rules() {
    let clock = TestClock::today();
    let jar = clock.jar().build();
    let plain = || Cookie::new("shop.test", "a", "1");
    jar.insert(&plain()).unwrap();
    let cases = [
        (Cookie::new("shop.test", "", ""), Refusal::Empty),
        (Cookie::new("shop test", "a", "1"), Refusal::InvalidDomain),
        (Cookie::new("..shop.test", "a", "1"), Refusal::InvalidDomain),
        (Cookie::new("shop.test", " __Host-a", "1"), Refusal::NotOnePair),
        (Cookie::new("shop.test", "", "__Host-a=1"), Refusal::NamelessPrefix),
        (
            Cookie::new(".shop.test", "__Host-a", "1").with_secure(true),
            Refusal::Prefix(Prefix::Host),
        ),
        (plain().with_path("x"), Refusal::InvalidPath),
        (plain().with_path("/\n"), Refusal::ControlCharacter),
        (plain().with_same_site(SameSite::None), Refusal::SameSiteNoneNeedsSecure),
        (plain().with_partition("https://top.test"), Refusal::PartitionedNeedsSecure),
        (plain().with_secure(true).with_partition("top.test"), Refusal::InvalidPartition),
        (plain().with_http_only(true).with_non_http(true), Refusal::HttpOnlyAndNonHttp),
        (plain().with_expires(clock.now()), Refusal::Expired),
    ];
    for (cookie, refusal) in cases {
        assert_eq!(jar.insert(&cookie), Err(refusal), "{cookie}");
    }
    assert!(matches!(
        jar.insert(&Cookie::new(".co.uk", "a", "1")),
        Err(Refusal::PublicSuffix { .. })
    ));
    assert!(matches!(
        jar.insert(&plain().with_value([b'x'; 4096])),
        Err(Refusal::TooLarge { bytes: 4097, .. })
    ));
    assert_eq!((jar.len(), sent(&jar, "https://shop.test/").as_str()), (1, "a=1"));

    let days = |count: u64| clock.now() + Duration::from_secs(count * 86_400);
    jar.insert(&plain().with_expires(days(9999))).unwrap();
    assert_eq!(jar.cookies()[0].expires(), Some(days(400)));
}

#[test]
fn a_typed_domain_is_spelled_as_a_url_would() {
    let jar = Jar::new();
    for (domain, target) in [
        ("BÜCHER.test", "http://bücher.test/"),
        ("::1", "http://[::1]/"),
        (".127.0.0.1", "http://127.0.0.1/"),
    ] {
        jar.insert(&Cookie::new(domain, "a", "1")).unwrap();
        assert!(jar.get(&url(target), "a").unwrap().host_only(), "{domain}");
    }
}

#[test]
fn a_new_suffix_list_splits_and_merges_sites() {
    let jar = Jar::new();
    jar.receive(
        &url("https://mine.pages.test/"),
        &set_cookies(["wide=1; Domain=pages.test", "own=1; Domain=mine.pages.test"]),
    );
    jar.set_cookie(&url("https://pages.test/"), "apex=1").unwrap();
    assert_eq!(sent(&jar, "https://mine.pages.test/"), "wide=1; own=1");

    jar.set_public_suffixes("// ===BEGIN ICANN DOMAINS===\ntest\npages.test\n".parse().unwrap());
    assert_eq!(sent(&jar, "https://x.mine.pages.test/"), "own=1");
    assert_eq!(sent(&jar, "https://pages.test/"), "apex=1");
    assert!(jar.set_cookie(&url("https://mine.pages.test/"), "a=1; Domain=pages.test").is_err());

    jar.set_public_suffixes(PublicSuffixes::default());
    jar.set_cookie(&url("https://pages.test/"), "back=1; Domain=pages.test").unwrap();
    assert_eq!((jar.len(), sent(&jar, "https://mine.pages.test/").as_str()), (3, "own=1; back=1"));
}

#[test]
fn a_new_suffix_list_drops_a_partition_that_is_no_longer_a_site() {
    let jar = Jar::new();
    for top_level in ["https://news.co.uk", "https://news.test"] {
        jar.insert(&Cookie::new("shop.test", "a", "1").with_secure(true).with_partition(top_level))
            .unwrap();
    }
    jar.set_public_suffixes(PublicSuffixes::empty());
    assert_eq!(
        jar.cookies().iter().map(Cookie::partition).collect::<Vec<_>>(),
        [Some("https://news.test")]
    );
}

#[test]
fn a_suffix_list_can_be_empty_but_not_nonsense() {
    let jar = Jar::builder().public_suffixes(PublicSuffixes::empty()).build();
    jar.set_cookie(&url("https://a.co.uk/"), "a=1; Domain=co.uk").unwrap();
    assert_eq!(sent(&jar, "https://b.co.uk/"), "a=1");
    assert!(jar.set_cookie(&url("https://a.co.uk/"), "a=1; Domain=uk").is_err());

    let deep = format!("// ===BEGIN ICANN DOMAINS===\n{}test", "a.".repeat(1_000_000));
    for text in ["", "<html>", "// ===BEGIN ICANN DOMAINS===\na..b", &deep] {
        assert!(text.parse::<PublicSuffixes>().is_err());
    }
}

#[test]
fn a_cookie_that_is_evicted_at_once_is_refused() {
    let (jar, page) = (Jar::builder().max_cookies_per_host(1).build(), url("https://a.test/"));
    jar.set_cookie(&page, "full=1; Secure").unwrap();
    let no_room = Err(shortbread::Refusal::NoRoom);
    assert_eq!(jar.set_cookie(&page, "a=1"), no_room);
    assert_eq!(jar.insert(&Cookie::new("a.test", "a", "1")), no_room);
    assert_eq!(Jar::builder().max_cookies_per_site(0).build().set_cookie(&page, "a=1"), no_room);
    assert_eq!(Jar::builder().max_cookies(0).build().set_cookie(&page, "a=1"), no_room);
    assert_eq!(jar.set_cookie(&page, "other=1; Secure"), Ok(()));
}

#[test]
fn get_copies_no_more_on_a_large_site_than_on_a_small_one() {
    let page = url("https://h0.a.test/");
    let [small, large] = [10, 3_000].map(|count| {
        let jar = Jar::new();
        for n in 0..count {
            jar.insert(&Cookie::new(&format!("h{}.a.test", n / 10), format!("n{}", n % 10), "1"))
                .unwrap();
        }
        let read = || (jar.get(&page, "n3").is_some(), jar.cookies_for(&page).len());
        let (found, usage) = shortbread_tests::heap::measure(read);
        assert_eq!(found, (true, 10));
        usage.peak
    });
    assert_eq!(small, large);
}

#[test]
fn a_wildcard_with_no_dot_clears_nothing() {
    let jar = Jar::new();
    jar.insert(&Cookie::new("a.test", "a", "1")).unwrap();
    assert_eq!([jar.clear_domain("*a.test"), jar.clear_domain("*.a.test")], [0, 1]);
}

#[test]
fn a_duplicate_is_a_jar_of_its_own_and_retain_keeps_what_it_is_told() {
    for sites in [1, 100] {
        let jar = Jar::builder().deny_domain("denied.test").try_build().unwrap();
        for (site, name) in (0..sites).flat_map(|site| [(site, "keep"), (site, "drop")]) {
            jar.set_cookie(&url(&format!("https://{site}.test/")), format!("{name}=1")).unwrap();
        }
        let (copy, before) = (jar.duplicate(), jar.cookies());
        // The closure may use the jar.
        assert_eq!(jar.retain(|cookie| cookie.name() == b"keep" && !jar.is_empty()), sites);
        assert_eq!((sent(&jar, "https://0.test/"), copy.cookies()), ("keep=1".into(), before));
        assert!(copy.set_cookie(&url("https://denied.test/"), "a=1").is_err());
        assert_eq!((copy.clear(), jar.len()), (sites * 2, sites));
    }
}

#[test]
fn the_site_of_a_url_follows_the_jars_suffix_list() {
    let jar = Jar::new();
    let cases = [
        ("https://a.b.Example.co.uk:8443/x", Some("example.co.uk")),
        ("wss://me.github.io/", Some("me.github.io")),
        ("https://co.uk/", Some("co.uk")),
        ("http://localhost/", Some("localhost")),
        ("http://127.0.0.1/", Some("127.0.0.1")),
        ("http://[::1]/", Some("[::1]")),
        ("ftp://example.com/", None),
        ("mailto:me@example.com", None),
    ];
    for (text, site) in cases {
        assert_eq!(jar.site_of(&url(text)), site, "{text}");
    }
    let page = url("https://www.mine.pages.test/");
    assert_eq!(jar.site_of(&page), Some("pages.test"));
    jar.set_public_suffixes("// ===BEGIN ICANN DOMAINS===\npages.test".parse().unwrap());
    assert_eq!(jar.site_of(&page), Some("mine.pages.test"));
}
