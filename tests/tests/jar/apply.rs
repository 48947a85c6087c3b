//! One jar's changes, replayed on another.

use std::sync::mpsc;

use shortbread::{Change, Jar, Outcome, Refusal};
use shortbread_tests::{TestClock, headers, sent, set_cookies, sorted, url};

const PAGE: &str = "https://www.shop.test/";

fn set(jar: &Jar, line: &str) {
    jar.set_cookie(&url(PAGE), line).unwrap();
}

/// What a listener hears while `change` runs on a copy of `jar`.
fn changes_to_copy(jar: &Jar, change: impl FnOnce(&Jar)) -> Vec<Change> {
    let (copy, (sender, heard)) = (jar.duplicate(), mpsc::channel());
    let _subscription = copy.subscribe(move |change| sender.send(change.clone()).unwrap());
    change(&copy);
    heard.try_iter().collect()
}

fn apply_all(jar: &Jar, changes: &[Change]) -> Vec<Outcome> {
    changes.iter().map(|change| jar.apply(change)).collect()
}

#[test]
fn a_jar_that_applies_every_change_stays_the_same_as_its_source() {
    let (mut rng, clock) = (fastrand::Rng::with_seed(1), TestClock::today());
    let (source, mirror) = (clock.jar().max_cookies(4).build(), clock.jar().build());
    let target = mirror.clone();
    let _subscription = source.subscribe(move |change| drop(target.apply(change)));
    for step in 0..3_000 {
        let pair = format!("{}={}", rng.char('a'..='f'), rng.usize(..2));
        let age = ["", "; Max-Age=0", "; Max-Age=3", "; Max-Age=9"][rng.usize(..4)];
        let domain = ["", "; Domain=shop.test"][rng.usize(..2)];
        match rng.usize(..20) {
            0 => drop(source.end_session()),
            1 => source.receive(&url(PAGE), &headers(&[("delete-cookie", "\"a\"")])),
            2 | 3 => drop(source.paste(&url(PAGE), pair)),
            4..8 => clock.wait(1),
            _ => source.receive(&url(PAGE), &set_cookies([format!("{pair}{age}{domain}")])),
        }
        let [ours, theirs] = [&source, &mirror].map(|jar| (sorted(&sent(jar, PAGE)), jar.len()));
        assert_eq!(ours, theirs, "step {step}");
    }
}

#[test]
fn an_expiry_or_an_eviction_leaves_a_newer_cookie() {
    let clock = TestClock::today();
    let removals: [&dyn Fn(&Jar); 2] = [
        &|copy| {
            clock.wait(20);
            assert!(copy.is_empty());
        },
        &|copy| {
            clock.wait(1);
            copy.set_cookie(&url("https://other.test/"), "b=1").unwrap();
        },
    ];
    for remove in removals {
        for newer in ["sid=new; Max-Age=100", "sid=old; Max-Age=100"] {
            let jar = clock.jar().max_cookies(1).build();
            set(&jar, "sid=old; Max-Age=10");
            let changes = changes_to_copy(&jar, remove);
            set(&jar, newer);
            assert_eq!(jar.apply(changes.last().unwrap()), Outcome::NothingToExpire);
            assert_eq!(sent(&jar, PAGE), newer[..7]);
        }
    }
}

#[test]
fn a_renewal_extends_its_own_value_and_brings_back_no_other() {
    let stale = Outcome::Refused(Refusal::StaleRenewal);
    for (meanwhile, outcome, expected) in [
        ("lang=en; Max-Age=1", Outcome::Replaced, "sid=old"),
        ("sid=new", stale.clone(), "sid=new"),
        ("sid=; Max-Age=0", stale, ""),
    ] {
        let clock = TestClock::today();
        let jar = clock.jar().build();
        set(&jar, "sid=old; Max-Age=10");
        let renewal = changes_to_copy(&jar, |copy| set(copy, "sid=old; Max-Age=100"));
        set(&jar, meanwhile);
        assert_eq!(apply_all(&jar, &renewal), [outcome]);
        clock.wait(50);
        assert_eq!(sent(&jar, PAGE), expected);
    }
}

#[test]
fn a_renewal_that_is_applied_after_the_old_expiry_keeps_the_session() {
    let clock = TestClock::today();
    let jar = clock.jar().build();
    set(&jar, "sid=1; Max-Age=10");
    let renewal = changes_to_copy(&jar, |copy| set(copy, "sid=1; Max-Age=100"));
    clock.wait(20);
    apply_all(&jar, &renewal);
    assert_eq!(sent(&jar, PAGE), "sid=1");
}

#[test]
fn a_new_value_and_a_deletion_always_apply() {
    for (line, outcome, expected) in
        [("sid=theirs", Outcome::Replaced, "sid=theirs"), ("sid=; Max-Age=0", Outcome::Expired, "")]
    {
        let jar = Jar::new();
        set(&jar, "sid=old; Max-Age=10");
        let changes = changes_to_copy(&jar, |copy| set(copy, line));
        set(&jar, "sid=new; Max-Age=100");
        assert_eq!((apply_all(&jar, &changes), sent(&jar, PAGE)), (vec![outcome], expected.into()));
    }
}

#[test]
fn a_cookie_that_the_jars_limits_refuse_gives_the_reason() {
    let changes = changes_to_copy(&Jar::new(), |copy| set(copy, "sid=too-long"));
    let outcomes = apply_all(&Jar::builder().max_cookie_bytes(4).build(), &changes);
    assert!(matches!(outcomes[..], [Outcome::Refused(Refusal::TooLarge { .. })]), "{outcomes:?}");
}
