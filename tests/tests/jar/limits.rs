use shortbread::{Cookie, Jar};
use shortbread_tests::{TestClock, heap, sent, set_cookies, url};

use crate::names;

#[test]
fn the_default_limits_are_a_browsers() {
    let jar = Jar::new();
    let fill = |host: &str, count| {
        jar.receive(
            &url(&format!("https://{host}/")),
            &set_cookies((0..count).map(|n| format!("c{n}=1"))),
        );
        jar.len()
    };
    assert_eq!(fill("shop.test", 181), 180);
    assert_eq!((0..20).map(|n| fill(&format!("h{n}.shop.test"), 180)).max(), Some(3_000));
    assert_eq!((0..600).map(|n| fill(&format!("site{n}.test"), 180)).max(), Some(100_000));
}

#[test]
fn a_host_evicts_expired_then_insecure_then_least_recently_used_cookies() {
    let clock = TestClock::today();
    let jar = clock.jar().max_cookies_per_host(4).build();
    let set = |line| {
        clock.wait(1);
        jar.set_cookie(&url("https://shop.test/"), line).unwrap();
        names(&jar.cookies()).join(" ")
    };
    set("secure=1; Secure; Path=/s");
    set("used=1; Path=/u");
    set("idle=1; Path=/i");
    set("brief=1; Max-Age=1; Path=/b");
    assert_eq!(set("a=1; Secure; Path=/a"), "secure used idle a");
    assert_eq!(sent(&jar, "https://shop.test/u"), "used=1");
    assert_eq!(set("b=1; Secure"), "secure used a b");
    assert_eq!(set("c=1; Secure"), "secure a b c");
    assert_eq!(set("d=1; Secure"), "a b c d");
}

#[test]
fn a_cached_header_still_counts_as_a_use() {
    let clock = TestClock::today();
    let jar = clock.jar().max_cookies(2).build();
    jar.insert(&Cookie::new("a.test", "a", "1")).unwrap();
    sent(&jar, "https://a.test/");
    clock.wait(1);
    jar.insert(&Cookie::new("b.test", "b", "1")).unwrap();
    clock.wait(1);
    sent(&jar, "https://a.test/again");
    jar.insert(&Cookie::new("c.test", "c", "1")).unwrap();
    assert_eq!(names(&jar.cookies()), ["a", "c"]);
}

#[test]
fn a_limit_of_zero_keeps_nothing() {
    let builders = [
        Jar::builder().max_cookies(0),
        Jar::builder().max_cookies_per_site(0),
        Jar::builder().max_cookies_per_host(0),
    ];
    for jar in builders.map(|builder| builder.build()) {
        jar.receive(&url("https://shop.test/"), &set_cookies(["a=1", "b=1"]));
        assert!(jar.is_empty());
    }
}

#[test]
fn a_repeated_lookup_allocates_nothing() {
    let jar = Jar::new();
    let lines =
        ["a=1; Path=/", "b=2; Domain=shop.test; Path=/app; Max-Age=600", "c=3; Path=/other"];
    jar.receive(&url("https://www.shop.test/"), &set_cookies(lines));
    assert_eq!(sent(&jar, "https://www.shop.test/app/first"), "b=2; a=1");

    let pages: Vec<_> =
        (0..100).map(|n| url(&format!("https://www.shop.test/app/{n}?q"))).collect();
    let unknown = url("https://unknown.test/");
    let ((), usage) = heap::measure(|| {
        assert!(pages.iter().all(|page| jar.cookie_header(page).unwrap() == "b=2; a=1"));
        assert_eq!(jar.cookie_header(&unknown), None);
    });
    assert_eq!(usage.allocations, 0);
    assert!(heap::measure(|| jar.cookies()).1.allocations > 0, "the counter is not installed");
}

#[test]
fn a_full_jar_evicts_from_a_large_site_in_batches_of_at_most_one_percent() {
    let jar = Jar::builder().max_cookies(1_000).max_cookies_per_host(1_000).build();
    jar.receive(&url("https://big.test/"), &set_cookies((0..1_000).map(|n| format!("c{n}=1"))));
    jar.insert(&Cookie::new("new.test", "a", "1")).unwrap();
    assert_eq!((jar.len(), jar.cookies()[0].name_str()), (991, Some("c10")));
}

#[test]
fn a_site_with_many_hosts_gives_each_its_own_and_its_parents_cookies() {
    let (jar, mut rng) = (Jar::new(), fastrand::Rng::with_seed(1));
    let mut host = || {
        let labels: String = (0..rng.usize(..5))
            .map(|_| rng.choice(["a.", "b.", "aa.", "a-a.", "ba."]).unwrap())
            .collect();
        labels + "shop.test"
    };
    for domain in (0..150).map(|_| host()) {
        jar.insert(&Cookie::new(&format!(".{domain}"), &domain, "1")).unwrap();
    }
    for host in (0..500).map(|_| host()) {
        let cookies = jar
            .cookies()
            .into_iter()
            .filter(|cookie| format!(".{host}").ends_with(&format!(".{}", cookie.domain())));
        let expected: Vec<_> = cookies.map(|cookie| format!("{}=1", cookie.domain())).collect();
        assert_eq!(sent(&jar, &format!("https://{host}/")), expected.join("; "));
    }
}

#[test]
fn batch_eviction_never_removes_the_cookie_just_added() {
    let clock = TestClock::today();
    let aged = |name: &str, seconds| {
        let used = clock.now() - std::time::Duration::from_secs(seconds);
        Cookie::new("big.test", name, "1").with_last_accessed(used)
    };
    let jar = clock.jar().max_cookies(600).max_cookies_per_host(1_000).build();
    (0..600).for_each(|n| jar.insert(&aged(&format!("c{n}"), 2_000 - 2 * n)).unwrap());
    let before = jar.cookies();
    assert_eq!(jar.insert(&aged("oldest", 3_000)), Err(shortbread::Refusal::NoRoom));
    assert_eq!(jar.cookies(), before);
    assert_eq!(jar.insert(&aged("third", 1_997)), Ok(()));
    let after = jar.cookies();
    assert_eq!((after.len(), names(&after)[0], names(&after)[599]), (600, "c1", "third"));
}
