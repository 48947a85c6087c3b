use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;
use serde_json::json;
use shortbread::{Cookie, CookieFiles, Format, Jar, Loss, SameSite, SaveOptions, SaveReport};
use shortbread_tests::{TODAY, every_kind_of_cookie, fixture};

use crate::{empty_jar, load};

fn save(jar: &Jar, options: impl Into<SaveOptions>) -> (Vec<u8>, SaveReport) {
    let mut file = Vec::new();
    let report = jar.save_to(&mut file, options).unwrap();
    (file, report)
}

fn jar_of_every_kind() -> Jar {
    let jar = empty_jar();
    every_kind_of_cookie().iter().for_each(|cookie| jar.insert(cookie).unwrap());
    jar
}

#[test]
fn the_version_1_file_opens_whole() {
    let jar = empty_jar();
    jar.load(fixture("version-1.json")).unwrap();
    assert_eq!(jar.cookies(), every_kind_of_cookie());
}

#[test]
fn what_a_format_cannot_hold_is_left_out_and_reported() {
    let losses = |list: &[(Cookie, Loss)]| list.iter().map(|(_, loss)| *loss).collect::<Vec<_>>();
    let (file, report) = save(&jar_of_every_kind(), Format::Netscape);
    assert_eq!(losses(report.left_out()), [Loss::WhiteSpace, Loss::NonHttp, Loss::Partition]);
    assert_eq!(losses(report.altered()), [Loss::SameSite]);
    let expected = "# Netscape HTTP Cookie File\n#HttpOnly_www.shop.test\tFALSE\t/\tFALSE\t0\tsid\tabc123\n\
        .shop.test\tTRUE\t/\tFALSE\t1797897600\tlang\ten\nwww.shop.test\tFALSE\t/\tFALSE\t0\t\tnameless=1\n";
    assert_eq!(String::from_utf8(file).unwrap(), expected);

    let (file, report) = save(&jar_of_every_kind(), Format::Playwright);
    assert_eq!(losses(report.left_out()), [Loss::NotUtf8, Loss::NonHttp, Loss::Partition]);
    let state: serde_json::Value = serde_json::from_slice(&file).unwrap();
    let sid = json!({"name": "sid", "value": "abc123", "domain": "www.shop.test", "path": "/",
        "expires": -1, "httpOnly": true, "secure": false, "sameSite": "Lax"});
    assert_eq!((&state["cookies"][0], &state["origins"], report.saved()), (&sid, &json!([]), 3));
}

#[test]
fn session_cookies_can_be_left_out() {
    let (file, _) =
        save(&jar_of_every_kind(), SaveOptions::new(Format::Json).session_cookies(false));
    assert_eq!(load(file).0.cookies(), every_kind_of_cookie()[1..2]);
}

fn random_jar(rng: &mut Rng) -> Jar {
    let pieces: [&[u8]; 12] = [
        b"a",
        b"b",
        b"0",
        b"TRUE",
        b"#",
        b" ",
        b"\t",
        b"\"",
        b"\\",
        b"=",
        b"\xff",
        "\u{2028}é".as_bytes(),
    ];
    let (jar, today) = (empty_jar(), UNIX_EPOCH + Duration::from_secs(TODAY));
    for _ in 0..40 {
        let mut text = || {
            (0..rng.usize(..4))
                .flat_map(|_| pieces[rng.usize(..pieces.len())].to_vec())
                .collect::<Vec<_>>()
        };
        let (name, value, path) = (text(), text(), text());
        let domain = rng
            .choice([
                "a.test",
                ".a.test",
                "www.a.test.",
                "bücher.test",
                "10.0.0.1",
                "::1",
                "2001:db8::1:80",
            ])
            .unwrap();
        let cookie = Cookie::new(domain, name, value)
            .with_path(format!("/{}", String::from_utf8_lossy(&path)))
            .with_secure(rng.bool())
            .with_http_only(rng.bool())
            .with_non_http(rng.u8(..8) == 0)
            .with_same_site(
                rng.choice([
                    None,
                    Some(SameSite::Strict),
                    Some(SameSite::Lax),
                    Some(SameSite::None),
                ])
                .unwrap(),
            )
            .with_expires(
                rng.bool().then(|| today + Duration::from_micros(rng.u64(1_000_000..1 << 44))),
            )
            .with_created(today - Duration::from_micros(rng.u64(..3)))
            .with_last_accessed(today - Duration::from_micros(rng.u64(..1 << 40)));
        // Some break a rule, which leaves the rest.
        let _ = jar.insert(&if rng.u8(..8) == 0 {
            cookie.with_partition("http://top.test")
        } else {
            cookie
        });
    }
    jar
}

#[test]
fn every_format_reads_back_what_it_wrote() {
    let mut compared = 0;
    for seed in 0..200 {
        let jar = random_jar(&mut Rng::with_seed(seed));
        assert_eq!(load(save(&jar, Format::Json).0).0.cookies(), jar.cookies(), "seed {seed}");

        for format in [Format::Netscape, Format::Playwright] {
            let (file, report) = save(&jar, format);
            let (copy, loaded) = load(file);
            assert_eq!(loaded.to_string(), "", "seed {seed}");
            let mut kept = jar.cookies();
            kept.retain(|cookie| report.left_out().iter().all(|(left_out, _)| left_out != cookie));
            assert_eq!((copy.len(), report.saved()), (kept.len(), kept.len()), "seed {seed}");
            for (old, new) in kept.into_iter().zip(copy.cookies()) {
                let altered = report.altered().iter().any(|(cookie, _)| *cookie == old);
                assert_eq!(altered, old.same_site() != new.same_site(), "seed {seed}");
                let early = old
                    .expires()
                    .zip(new.expires())
                    .map(|(old, new)| old.duration_since(new).unwrap_or_default());
                assert!(
                    old.expires().is_some() == new.expires().is_some()
                        && early < Some(Duration::from_secs(1))
                );
                let rest = |c: Cookie| {
                    c.with_same_site(None)
                        .with_expires(None)
                        .with_created(None)
                        .with_last_accessed(None)
                };
                assert_eq!(rest(new), rest(old), "seed {seed}, {format:?}");
                compared += 1;
            }
        }
    }
    assert!(compared > 2000);
}
