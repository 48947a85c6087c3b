//! Servers that try to exhaust the jar. These pin the memory and the results; the benchmark's
//! `hostile` section shows how the time grows.

use std::time::{Duration, UNIX_EPOCH};

use shortbread::{Context, Cookie, Jar, Refusal};
use shortbread_tests::{TestClock, headers, heap, sent, set_cookies, url};

const EVIL: &str = "https://evil.test/";
const KB: isize = 1024;

#[test]
fn a_hundred_thousand_set_cookie_lines() {
    let (jar, response) = (Jar::new(), set_cookies((0..100_000).map(|n| format!("c{n}=1"))));
    let ((), usage) = heap::measure(|| jar.receive(&url(EVIL), &response));
    assert_eq!(jar.len(), 180);
    assert!(sent(&jar, EVIL).ends_with("c99999=1"));
    assert!(usage.kept < 32 * KB, "{usage:?}");
    assert!(usage.peak < 100_000 * 256, "{usage:?}");
}

#[test]
fn a_report_does_not_copy_a_long_default_path_for_each_line() {
    let (jar, response) = (Jar::new(), set_cookies((0..10_000).map(|n| format!("c{n}=1"))));
    let page = url(&format!("{EVIL}{}/{}", "p".repeat(8_000), "x".repeat(1_000_000)));
    let (report, usage) =
        heap::measure(|| jar.receive_with_report(&page, &response, &Context::default()));
    assert_eq!(report.evicted().len(), 10_000 - 180);
    assert!(usage.peak < 10_000 * 2 * KB, "{usage:?}");
}

#[test]
fn a_hundred_thousand_names_to_delete() {
    let jar = Jar::new();
    jar.receive(&url(EVIL), &set_cookies(["c99999=1", "kept=1"]));
    let names: Vec<_> = (0..100_000).map(|n| format!("\"c{n}\"")).collect();
    let response = headers(&[("delete-cookie", &names.join(", "))]);
    let ((), usage) = heap::measure(|| jar.receive(&url(EVIL), &response));
    assert_eq!(sent(&jar, EVIL), "kept=1");
    assert!(usage.kept <= 0, "{usage:?}");
    assert!(usage.peak < 100_000 * 256, "{usage:?}");
}

#[test]
fn ten_thousand_attributes() {
    let jar = Jar::new();
    let line = format!(
        "a=1{}; Path=/",
        "; Domain=evil.test; Expires=1 Jan 2099 0:0:0; Path=/x; junk".repeat(2_500)
    );
    let (result, usage) = heap::measure(|| jar.set_cookie(&url(EVIL), &line));
    assert_eq!((result, sent(&jar, "https://www.evil.test/").as_str()), (Ok(()), "a=1"));
    assert!(usage.peak < 4 * KB, "{usage:?}");
}

/// Sets a cookie from a million hosts, and gives the most heap that it took.
fn flood(jar: &Jar, host: impl Fn(u32) -> String, now_and_then: impl Fn()) -> isize {
    let response = set_cookies(["a=1; Max-Age=600"]);
    let visit = |n| {
        let target = url(&format!("https://{}/", host(n)));
        jar.receive(&target, &response);
        assert!(jar.cookie_header(&target).is_some());
        if n % 10_000 == 0 {
            now_and_then();
        }
    };
    heap::measure(|| (0..1_000_000).for_each(visit)).1.peak
}

#[test]
fn a_million_subdomains_do_not_evict_another_sites_login() {
    let jar = TestClock::today().jar().build();
    jar.set_cookie(&url("https://bank.test/"), "sid=1").unwrap();
    let peak = flood(&jar, |n| format!("h{n}.evil.test"), || {});
    assert_eq!((jar.len(), sent(&jar, "https://bank.test/").as_str()), (3_001, "sid=1"));
    assert!(peak < 3_000 * KB, "{peak}");
}

#[test]
fn a_million_sites_do_not_evict_a_login_that_is_in_use() {
    let clock = TestClock::today();
    let jar = clock.jar().build();
    jar.set_cookie(&url("https://bank.test/"), "sid=1").unwrap();
    let peak = flood(
        &jar,
        |n| format!("site{n}.test"),
        || {
            clock.wait(1);
            assert_eq!(sent(&jar, "https://bank.test/"), "sid=1");
        },
    );
    assert_eq!(jar.len(), 100_000);
    assert!(peak < 100_000 * KB, "{peak}");
}

#[test]
fn the_header_cache_is_bounded() {
    let jar = Jar::new();
    let lines = (0..20)
        .map(|n| format!("c{n}={}; Domain=evil.test; Path=/{}", "x".repeat(200), "p/".repeat(n)));
    jar.receive(&url(EVIL), &set_cookies(lines));
    let visit = |n: usize| {
        drop(
            jar.cookie_header(&url(&format!("https://h{n}.evil.test/{}", "p/".repeat(n % 20))))
                .unwrap(),
        )
    };
    let ((), usage) = heap::measure(|| (0..20_000).for_each(visit));
    assert!(usage.peak < 40 * KB, "{usage:?}");
}

#[test]
fn very_deep_hosts_and_paths() {
    let jar = Jar::new();
    let deep_host = url(&format!("https://{}evil.test/", "a.".repeat(100_000)));
    let deep_path = url(&format!("https://evil.test/{}", "p/".repeat(500_000)));
    let ((), usage) = heap::measure(|| {
        assert_eq!(jar.set_cookie(&deep_host, "a=1"), Err(Refusal::InvalidDomain));
        assert_eq!(jar.set_cookie(&deep_path, "a=1"), Err(Refusal::InvalidPath));
        jar.set_cookie(&deep_host, "h=1; Domain=evil.test").unwrap();
        jar.set_cookie(&deep_path, "p=1; Path=/p").unwrap();
        assert_eq!(jar.cookie_header(&deep_host).unwrap(), "h=1");
        assert_eq!(jar.cookie_header(&deep_path).unwrap(), "p=1; h=1");
    });
    assert!(usage.peak < 4 * KB, "{usage:?}");

    let deepest = format!("https://{}evil.test/{}x", "a.".repeat(507), "p/".repeat(4096));
    jar.set_cookie(&url(&deepest), format!("d={}", "x".repeat(4095))).unwrap();
    assert_eq!(sent(&jar, &deepest).len(), 4097 + "; h=1".len());
}

#[test]
fn sites_that_become_empty_are_freed() {
    let clock = TestClock::today();
    let jar = clock.jar().build();
    let sites: Vec<_> = (0..10_000).map(|n| url(&format!("https://site{n}.test/"))).collect();
    // The shards that a jar takes on as it grows are there for good, and are no site's.
    sites[..100].iter().for_each(|site| jar.set_cookie(site, "a=1").unwrap());
    jar.clear();
    let ways: [&dyn Fn(); 4] = [
        &|| {
            sites.iter().for_each(|site| jar.receive(site, &headers(&[("delete-cookie", "\"a\"")])))
        },
        &|| sites.iter().for_each(|site| jar.set_cookie(site, "a=; Max-Age=0").unwrap()),
        &|| assert_eq!(jar.clear(), sites.len()),
        // Never visited again: writes to another site clear them out.
        &|| {
            clock.wait(60);
            sites.iter().for_each(|_| jar.set_cookie(&url(EVIL), "b=; Max-Age=0").unwrap());
        },
    ];
    for empty in ways {
        let ((), usage) = heap::measure(|| {
            for site in &sites {
                jar.set_cookie(site, "a=1; Max-Age=60").unwrap();
                jar.cookie_header(site).unwrap();
            }
            empty();
        });
        assert!(usage.kept < 4 * KB, "{usage:?}");
        assert!(usage.peak > 1_000 * KB, "{usage:?}");
    }
}

#[test]
fn a_clock_that_jumps_does_no_harm() {
    let clock = TestClock::today();
    let (jar, today) = (clock.jar().max_cookies(3).max_age(Duration::MAX).build(), clock.now());
    let year = Duration::from_secs(365 * 86_400);
    // Windows counts from 1601 to about the year 30,000.
    let late = today.checked_add(1_000_000 * year).unwrap_or_else(|| today + 20_000 * year);
    let early = UNIX_EPOCH.checked_sub(5_000 * year).unwrap_or_else(|| UNIX_EPOCH - 369 * year);
    for wild in [late, early, today + 50 * year] {
        clock.set(wild);
        for host in ["a.test", "b.test", "c.test"] {
            jar.set_cookie(&url(&format!("https://{host}/")), "a=1; Max-Age=99999999999999999999")
                .unwrap();
        }
        assert_eq!((jar.cookies().len(), sent(&jar, "https://a.test/").as_str()), (3, "a=1"));
    }
    // Cookies last used "in the future" must not crowd out new ones.
    clock.set(today);
    for host in ["d.test", "e.test"] {
        jar.insert(&Cookie::new(host, "new", "1")).unwrap();
        clock.wait(1);
    }
    assert_eq!([sent(&jar, "https://d.test/"), sent(&jar, "https://e.test/")], ["new=1", "new=1"]);
}

#[test]
fn a_backward_clock_jump_keeps_the_eviction_order() {
    let clock = TestClock::today();
    let jar = clock.jar().max_cookies(2).build();
    for host in ["login.test", "junk.test"] {
        jar.insert(&Cookie::new(host, "a", "1")).unwrap();
        clock.wait(1);
    }
    sent(&jar, "https://login.test/");
    clock.set(UNIX_EPOCH);
    jar.insert(&Cookie::new("new.test", "a", "1")).unwrap();
    assert_eq!([sent(&jar, "https://login.test/"), sent(&jar, "https://junk.test/")], ["a=1", ""]);
}

#[test]
fn a_nameless_cookie_cannot_shadow_a_secure_one() {
    let jar = Jar::new();
    jar.set_cookie(&url("https://bank.test/"), "sid=good; Secure").unwrap();
    assert_eq!(
        jar.set_cookie(&url("http://bank.test/"), "=sid=evil; Path=/account"),
        Err(Refusal::ShadowsSecure)
    );
    assert_eq!(jar.set_cookie(&url("http://bank.test/"), "=other=1"), Ok(()));
}
