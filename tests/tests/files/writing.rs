use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;
use serde_json::json;
use shortbread::{Cookie, CookieFiles, Format, Jar, Loss, SameSite, SaveOptions, SaveReport};
use shortbread_tests::{TODAY, TestClock, every_kind_of_cookie, fixture, sent, sorted, url};

use crate::{empty_jar, jar_of, listed, load};

const OTHER_TOOLS: [Format; 7] = [
    Format::Netscape,
    Format::Wget,
    Format::Python,
    Format::Playwright,
    Format::DevTools,
    Format::WebDriver,
    Format::CookieStore,
];

fn save(jar: &Jar, options: impl Into<SaveOptions>) -> (Vec<u8>, SaveReport) {
    let mut file = Vec::new();
    let report = jar.save_to(&mut file, options).unwrap();
    (file, report)
}

fn jar_of_every_kind() -> Jar {
    jar_of(TestClock::today().jar(), every_kind_of_cookie())
}

#[test]
fn the_version_1_file_opens_whole() {
    let jar = empty_jar();
    jar.load(fixture("version-1.json")).unwrap();
    assert_eq!(jar.cookies(), every_kind_of_cookie());
}

#[test]
fn no_host_makes_a_saved_file_pass_for_another_format() {
    for host in ["`", "```a.test", "~~~.a.test", "curl", "curl.exe", "cookie", "{", "\"a\""] {
        let jar = empty_jar();
        for host in [host, "shop.test"] {
            jar.set_cookie(&url(&format!("https://{host}/")), "a=`").unwrap();
            for format in [Format::Json].into_iter().chain(OTHER_TOOLS) {
                let (copy, report) = load(save(&jar, format).0);
                let expected = listed(&jar);
                assert_eq!(listed(&copy).replace(" Lax", ""), expected, "{format:?}: {report}");
            }
        }
    }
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
    assert_eq!(losses(report.left_out()), [Loss::NotUtf8, Loss::NonHttp]);
    let state: serde_json::Value = serde_json::from_slice(&file).unwrap();
    let sid = json!({"name": "sid", "value": "abc123", "domain": "www.shop.test", "path": "/",
        "expires": -1, "httpOnly": true, "secure": false, "sameSite": "Lax"});
    assert_eq!((&state["cookies"][0], &state["origins"], report.saved()), (&sid, &json!([]), 4));

    let (_, report) = save(&jar_of_every_kind(), Format::CookieStore);
    let expected = [Loss::NotUtf8, Loss::NameOrPath, Loss::NonHttp, Loss::Partition];
    assert_eq!(losses(report.left_out()), expected);
}

#[test]
fn a_cookie_partitioned_under_its_own_site_is_written() {
    let cookie = |name| Cookie::new(".shop.test", name, "1").with_secure(true);
    let jar = empty_jar();
    jar.insert(&cookie("own").with_partition("https://www.shop.test")).unwrap();
    jar.insert(&cookie("other").with_partition("https://top.test")).unwrap();
    jar.insert(&cookie("twin").with_value("2").with_partition("https://shop.test")).unwrap();
    jar.insert(&cookie("twin")).unwrap();
    let [own, other, twin, _] = jar.cookies().try_into().unwrap();

    for format in [Format::Netscape, Format::CookieStore] {
        let (file, report) = save(&jar, format);
        assert_eq!(sent(&load(file).0, "https://shop.test/"), "own=1; twin=1");
        assert_eq!(report.altered(), [(own.clone(), Loss::Partition)]);
        let expected = [(other.clone(), Loss::Partition), (twin.clone(), Loss::Duplicate)];
        assert_eq!(report.left_out(), expected);
    }

    let state: serde_json::Value =
        serde_json::from_slice(&save(&jar, Format::Playwright).0).unwrap();
    let keys = [0, 1, 3].map(|index| {
        let cookie = &state["cookies"][index];
        json!([cookie.get("partitionKey"), cookie.get("_crHasCrossSiteAncestor")])
    });
    let expected = json!([["https://shop.test", false], ["https://top.test", true], [null, null]]);
    assert_eq!(json!(keys), expected);
}

#[test]
fn session_cookies_can_be_left_out() {
    let (file, report) =
        save(&jar_of_every_kind(), SaveOptions::new(Format::Json).session_cookies(false));
    assert_eq!(load(file).0.cookies(), every_kind_of_cookie()[1..2]);
    assert_eq!((report.saved(), report.session_cookies_left_out()), (1, 5));
    assert_eq!(report.to_string(), "left out 5 session cookies, as asked\n");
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

        for format in OTHER_TOOLS {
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
                assert_eq!(old.expires().is_some(), new.expires().is_some());
                assert!(early < Some(Duration::from_secs(1)));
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

#[test]
fn cookie_store_reads_what_we_write_and_sends_the_same() {
    let mut compared = 0;
    for seed in 0..200 {
        let jar = random_jar(&mut Rng::with_seed(seed));
        let (file, report) = save(&jar, Format::CookieStore);
        report.left_out().iter().for_each(|(cookie, _)| assert!(jar.remove(cookie)));
        // That crate has only the system's clock, so expiry is compared and not acted on.
        let store = cookie_store::serde::json::load_all(&file[..]).unwrap();
        assert_eq!(store.iter_any().count(), jar.len(), "seed {seed}");
        for ours in jar.cookies() {
            let theirs =
                store.get_any(ours.domain(), ours.path(), ours.name_str().unwrap()).unwrap();
            let expiry = match theirs.expires {
                cookie_store::CookieExpiration::AtUtc(time) => Some(time.unix_timestamp() as u64),
                cookie_store::CookieExpiration::SessionEnd => None,
            };
            let seconds =
                ours.expires().map(|time| time.duration_since(UNIX_EPOCH).unwrap().as_secs());
            assert_eq!((expiry, theirs.http_only().is_some()), (seconds, ours.http_only()));
        }
        for target in
            ["https://a.test/a", "http://a.test/", "https://sub.a.test/b/", "https://[::1]/"]
        {
            let theirs = store.iter_any().filter(|cookie| cookie.matches(&url(target)));
            let pairs: Vec<_> = theirs.map(|cookie| cookie.stripped().to_string()).collect();
            assert_eq!(sorted(&pairs.join("; ")), sorted(&sent(&jar, target)), "seed {seed}");
            compared += pairs.len();
        }
    }
    assert!(compared > 100, "{compared}");
}

#[test]
fn a_report_has_one_line_for_each_kind_of_loss() {
    let lax =
        (0..7).map(|n| Cookie::new("a.test", n.to_string(), "").with_same_site(SameSite::Lax));
    let script_only = Cookie::new("a.test", "js", "").with_non_http(true);
    let (_, report) = save(&jar_of(Jar::builder(), lax.chain([script_only])), Format::Netscape);
    let named: Vec<_> = (0..5).map(|n| format!("\"{n}\" for a.test/")).collect();
    let expected = format!(
        "left out \"js\" for a.test/: the format cannot hold NonHttp\n\
         altered {} and 2 more: the format has no SameSite\n",
        named.join(", ")
    );
    assert_eq!(report.to_string(), expected);

    let (_, report) = load("a.test\tFALSE\t/\tFALSE\t1\tlong-expired\t1\n".repeat(2));
    assert!(report.to_string().starts_with("line 1, line 2: skipped: "), "{report}");
    assert_eq!(report.to_string().lines().count(), 1);
}

#[test]
fn a_format_is_known_by_its_name_and_by_its_file() {
    let folder = tempfile::tempdir().unwrap();
    let (file, new) = (folder.path().join("jar.txt"), folder.path().join("new"));
    assert_eq!(Format::for_path(&file).unwrap(), Format::Netscape);
    assert_eq!(Format::for_path(new).unwrap(), Format::Json);
    for format in [Format::Json, Format::Netscape, Format::Playwright, Format::CookieStore] {
        assert_eq!(format.to_string().to_uppercase().parse(), Ok(format));
        for jar in [empty_jar(), jar_of_every_kind()] {
            jar.save(&file, format).unwrap();
            assert_eq!(Format::for_path(&file).unwrap(), format);
        }
    }
    assert!("har".parse::<Format>().is_err());
}

#[test]
fn a_storage_state_keeps_all_but_its_cookies() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let origins =
        json!([{"origin": "https://a.test", "localStorage": [{"name": "t", "value": "é"}]}]);
    let old = json!({"cookies": [{"name": "old"}], "origins": origins, "a \"later\" field": 1});
    std::fs::write(&file, format!("\u{feff}{old:#}")).unwrap();
    jar_of(Jar::builder(), [Cookie::new("a.test", "new", "")])
        .save(&file, Format::Playwright)
        .unwrap();
    let mut new: serde_json::Value =
        serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
    assert_eq!(new["cookies"][0]["name"], "new");
    new["cookies"] = old["cookies"].clone();
    assert_eq!(new, old);
}
