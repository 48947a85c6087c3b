use std::fs;
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

use shortbread::{Cookie, CookieFiles, FileErrorKind, Jar, Position, Refusal, SameSite, Skip};
use shortbread_tests::{TODAY, TestClock, fixture, heap, sent, sorted};

use crate::{empty_jar, json_row, listed, load};

fn samples(folder: &str) -> Vec<PathBuf> {
    let files = fs::read_dir(fixture("cookie-files").join(folder)).unwrap();
    files.map(|entry| entry.unwrap().path()).collect()
}

fn assert_holds_the_four_cookies(jar: &Jar, file: &PathBuf) {
    let expected = [
        ("http://www.shop.test/account/x", "cart=a%20b; empty=; lang=en; sid=abc123"),
        ("http://www.shop.test/", "empty=; lang=en; sid=abc123"),
        ("http://api.shop.test/", "lang=en"),
        ("http://deep.www.shop.test/", "lang=en"),
        ("http://other.test/", ""),
    ];
    for (target, pairs) in expected {
        assert_eq!(sorted(&sent(jar, target)), pairs, "{file:?}");
    }
    assert_eq!(jar.len(), 4, "{file:?}");
    for cookie in jar.cookies() {
        let day = cookie
            .expires()
            .map(|time| time.duration_since(UNIX_EPOCH).unwrap().as_secs() / 86_400);
        // 2028-01-17
        assert_eq!(
            day,
            matches!(cookie.name(), b"lang" | b"cart").then_some(21_200),
            "{file:?} {cookie}"
        );
    }
}

#[test]
fn every_tools_file_gives_the_same_jar() {
    let files = samples("same-jar");
    assert_eq!(files.len(), 18);
    for file in files {
        let jar = empty_jar();
        let report = jar.load(&file).unwrap();
        assert_holds_the_four_cookies(&jar, &file);
        let conflicts =
            if file.ends_with("flag-without-dot.txt") { &[Position::Line(3)][..] } else { &[] };
        assert_eq!(
            (report.loaded(), report.skipped(), report.flag_conflicts()),
            (4, &[][..], conflicts),
            "{file:?}"
        );
    }
}

#[test]
fn a_bad_row_is_skipped_and_named() {
    let cases = [
        ("line-4-public-suffix.txt", "line 4: skipped: Domain=test spans a public suffix"),
        ("line-4-expired.txt", "line 4: skipped: it has expired"),
        ("line-4-truncated.txt", "line 4: skipped: it has too few columns"),
        ("entry-3-line-break.json", "entry 3: skipped: it holds a control character"),
        ("entry-3-semicolon.json", "entry 3: skipped: it would not read back as one name"),
    ];
    for (name, message) in cases {
        let (jar, file) = (empty_jar(), fixture("cookie-files/one-bad-row").join(name));
        let report = jar.load(&file).unwrap();
        assert_holds_the_four_cookies(&jar, &file);
        assert_eq!(report.skipped().len(), 1, "{report}");
        assert!(report.to_string().starts_with(message), "{report}");
        assert!(
            !["stale", "admin", "X-Extra"]
                .iter()
                .any(|value| format!("{report} {report:?}").contains(value))
        );
    }
}

#[test]
fn a_refused_file_leaves_the_jar_as_it_was() {
    use FileErrorKind::*;
    let sample = |name| fs::read(fixture("cookie-files/refused").join(name)).unwrap();
    let row = "a.test\tFALSE\t/\tFALSE\t0\ta\ts3cret\n";
    let line = r#"{"raw_cookie":"a=s3cret","path":["/",true],"domain":{"HostOnly":"a.test"},"expires":"SessionEnd"}"#;
    let cases: Vec<(Vec<u8>, _)> = vec![
        (sample("cut-off.json"), CutOff),
        (sample("header-with-no-host.txt"), NoHost),
        (sample("web-page.txt"), NotACookieFile),
        (sample("zero-filled.txt"), NotACookieFile),
        (format!("{row}a.test\tFALSE\t/").into(), CutOff),
        (format!("{row}a.test\tFALSE\t/\tFALSE\t0\t").into(), CutOff),
        (format!("{row}#HttpOnly_a.te").into(), CutOff),
        (format!("[{}0]", "0,".repeat(5_000_000)).into(), TooLarge),
        (format!("{line}\n{}", &line[..40]).into(), CutOff),
        (b"\xFF\xFE[\0]".into(), CutOff),
        ("a=s3cret; b=2".into(), NoHost),
        (r#"[{"name":"a","value":"s3cret"}]"#.into(), NoHost),
        (r#"[{"name":"a","value":s3cret}]"#.into(), InvalidJson),
        (b"[{\"name\":\"a\",\"domain\":\"a.test\",\"value\":\"s3cret\xe9\"}]".into(), InvalidJson),
        (r#"{"cookies":"s3cret"}"#.into(), NotACookieFile),
        (r#"{"title":"s3cret"}"#.into(), NotACookieFile),
        (r#"[{"label":"a","value":1},{"label":"b","value":2}]"#.into(), NotACookieFile),
        (r#"[{"name":"s3cret","age":3},{"id":2}]"#.into(), NotACookieFile),
        (r#"[{"name":"repo","url":"https://a.test/repo"}]"#.into(), NotACookieFile),
        (r#"[{"name":"size","value":{"width":1.5}},{"id":2}]"#.into(), NoHost),
        (r#"[{"name":"web","host":"a.test"}]"#.into(), NotACookieFile),
        ("[1, 2, 3]".into(), NotACookieFile),
        ("[".repeat(100_000).into(), CutOff),
        (b"SQLite format 3\0\x10\0".into(), NotACookieFile),
        (r#"{"format":"shortbread","version":3,"cookies":{"s3cret":1}}"#.into(), Newer(3)),
    ];
    let (jar, _) = load("b.test\tFALSE\t/\tFALSE\t0\tb\t1\n");
    let before = jar.cookies();
    for (content, kind) in cases {
        let error = jar.load_from(&content[..]).unwrap_err();
        assert_eq!(error.kind(), kind, "{}", content[..content.len().min(80)].escape_ascii());
        assert!(!format!("{error} {error:?}").contains("s3cret"));
        assert_eq!(jar.cookies(), before);
    }
    let missing = jar.load("no/such/file").unwrap_err();
    assert_eq!(missing.kind(), Io(std::io::ErrorKind::NotFound));
    assert!(missing.to_string().contains("no/such/file"));
}

#[test]
fn loading_never_writes() {
    for sample in ["same-jar", "one-bad-row", "refused"].into_iter().flat_map(samples) {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("cookies");
        fs::copy(&sample, &file).unwrap();
        // Long ago, so that any write would show, even one of the same bytes.
        fs::File::options().write(true).open(&file).unwrap().set_modified(UNIX_EPOCH).unwrap();
        drop(empty_jar().load(&file));
        assert_eq!(fs::metadata(&file).unwrap().modified().unwrap(), UNIX_EPOCH, "{sample:?}");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1, "{sample:?}");
    }
}

#[test]
fn an_empty_file_is_an_empty_jar() {
    for content in [
        "",
        " \r\n",
        "\u{feff}",
        "# Netscape HTTP Cookie File",
        "[]",
        r#"{"cookies":[],"origins":[]}"#,
    ] {
        let (jar, report) = load(content);
        assert!(jar.is_empty(), "{content}");
        assert!(report.to_string().is_empty(), "{content}");
    }
}

#[test]
fn a_file_past_the_limit_is_refused_unread() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((512 << 20) + 1).unwrap();
    let jar = empty_jar();
    let (result, usage) = heap::measure(|| jar.load(file.path()));
    assert_eq!(result.unwrap_err().kind(), FileErrorKind::TooLarge);
    assert!(usage.peak < 4096);
    assert_eq!(jar.load_from(std::io::repeat(b'#')).unwrap_err().kind(), FileErrorKind::TooLarge);
}

#[test]
fn reads_rows_with_common_irregularities() {
    let cases: [(&[u8], &str, &[u8]); 15] = [
        (b"a.test FALSE / FALSE  session abc", "http://a.test/", b"session=abc"),
        (
            b"a.test    FALSE    /    FALSE    0    sid    abc123    9",
            "http://a.test/",
            b"sid=abc123",
        ),
        (b"a.test\tFALSE\t/\tFALSE\t0\ta\t1\n```", "http://a.test/", b"a=1"),
        (b"a.test:8080\tFALSE\t/\tFALSE\t0\ta\t1", "http://a.test/", b"a=1"),
        (b"[::1]:8080\tFALSE\t/\tFALSE\t0\ta\t1", "http://[::1]/", b"a=1"),
        (b"::1\tFALSE\t/\tFALSE\t0\ta\t1", "http://[::1]/", b"a=1"),
        (b"localhost.local\tFALSE\t/\tFALSE\t\ta\t1", "http://localhost/", b"a=1"),
        (b"a.test\tFALSE\t/\tFALSE\t0\tsix", "http://a.test/", b"six="),
        (b"a.test\tFALSE\t/\tFALSE\t0\t\tnameless", "http://a.test/", b"nameless"),
        (b"a.test\tFALSE\tFALSE\t0\ta\t1", "http://a.test/", b"a=1"),
        (b"a.test\tFALSE\t/\tFALSE\t0\ta\tcaf\xe9 \r", "http://a.test/", b"a=caf\xe9"),
        (b"  a.test  False  /  fALSE  0  a  two words", "http://a.test/", b"a=two words"),
        (b"a.test FALSE / FALSE  a 1", "http://a.test/", b"a=1"),
        (b".a.test\tFALSE\t/\tFALSE\t0\ta\t1", "http://www.a.test/", b"a=1"),
        (b"a.test\tFALSE\t/\tTRUE\t0\ta\t1", "http://a.test/", b""),
    ];
    for (row, target, expected) in cases {
        let (jar, report) = load(row);
        let header = jar.cookie_header(&target.parse().unwrap());
        assert_eq!(
            (report.loaded(), header.as_ref().map_or(&[][..], |h| h.as_bytes())),
            (1, expected),
            "{}",
            row.escape_ascii()
        );
    }
}

#[test]
fn a_leading_dot_or_the_flag_means_subdomains() {
    // The domain, the flag and the name; where it loads; whether the two disagree.
    let cases = [
        (".a.test TRUE a", ".a.test", false),
        (".a.test FALSE a", ".a.test", true),
        ("a.test TRUE a", ".a.test", true),
        ("a.test FALSE a", "a.test", false),
        ("a.test TRUE __Host-a", "a.test", true),
        (".a.test TRUE __Host-a", "a.test", false),
        (".localhost TRUE a", "localhost", false),
        (".intranet FALSE a", "intranet", true),
        (".github.io TRUE a", "github.io", false),
        ("gov.uk TRUE a", "gov.uk", true),
    ];
    for (case, domain, disagree) in cases {
        let (start, name) = case.rsplit_once(' ').unwrap();
        let (jar, report) = load(format!("{start} / TRUE 0 {name} 1").replace(' ', "\t"));
        assert_eq!(listed(&jar), format!("{domain}/ {name}=1 Secure"), "{case}");
        assert_eq!(report.flag_conflicts().len(), usize::from(disagree), "{case}");
        let as_it_stood = !disagree && case.starts_with(domain);
        assert_eq!(report.to_string().is_empty(), as_it_stood, "{case}");
    }
    let (jar, report) = load(".co.uk\tTRUE\t/\tFALSE\t0\ta\t1");
    assert!(jar.is_empty());
    assert!(report.to_string().contains("public suffix"));
}

#[test]
fn a_trimmed_file_loads_whole() {
    for file in samples("same-jar") {
        if let Ok(text) = fs::read_to_string(&file) {
            assert_holds_the_four_cookies(&load(text.trim()).0, &file);
        }
    }
}

#[test]
fn two_rows_on_one_line_are_not_taken_for_one() {
    let row = "a.test\tFALSE\t/\tFALSE\t0\ta\t1";
    let (_, report) = load(format!("{row}\n{row}{row}\n"));
    assert_eq!(report.skipped(), [(Position::Line(2), Skip::TooManyColumns)]);
}

#[test]
fn every_encoding_and_line_ending() {
    for name in ["curl.txt", "playwright-state.json", "cookie_store-lines.json"] {
        let file = fixture("cookie-files/same-jar").join(name);
        for (mark, ending) in [("", "\r"), ("", "\r\n"), ("\u{feff}", "\n"), ("\u{feff}", "\r\r\n")]
        {
            let text = mark.to_owned() + &fs::read_to_string(&file).unwrap().replace('\n', ending);
            let utf16 =
                |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
            for content in [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), text.clone().into()] {
                assert_holds_the_four_cookies(&load(content).0, &file);
            }
        }
    }
}

#[test]
fn reads_common_expiry_formats() {
    let from_today = |seconds| {
        Ok(Some(UNIX_EPOCH + Duration::from_secs(TODAY) + Duration::from_secs_f64(seconds)))
    };
    let cases = [
        (
            "0 -1 null \"\" \"-1\" \"Infinity\" 1e300 999999999999 999999999999999 9007199254740991 9223372036854775807 18446744073709551615",
            Ok(None),
        ),
        (
            "1797811300 \"1797811300\" 1797811300000 1797811300000000 13442284900000000 \"2026-12-21T00:01:40Z\"",
            from_today(100.0),
        ),
        ("1797811300.5 \"1797811300.5\" 1797811300500", from_today(100.5)),
        (
            "2147483647 253402300799 253402300799000 \"9999-12-31T23:59:59Z\"",
            from_today(400.0 * 86_400.0),
        ),
        ("1 946684800 946684800000 12591158400000000", Err(Skip::Refused(Refusal::Expired))),
        ("\"soon\" [] true", Err(Skip::Unreadable("expiry"))),
    ];
    for (spellings, expected) in cases {
        for spelling in spellings.split(' ') {
            assert_eq!(
                json_row(&format!("\"expires\":{spelling}")).map(|cookie| cookie.expires()),
                expected,
                "{spelling}"
            );
        }
    }
}

#[test]
fn same_site_and_partitions_in_every_spelling() {
    let same_sites = [
        (r#""no_restriction" "None" "NONE""#, Some(SameSite::None)),
        (r#""lax" "Lax""#, Some(SameSite::Lax)),
        (r#""strict" "STRICT""#, Some(SameSite::Strict)),
        (r#""unspecified" null """#, None),
    ];
    for (spellings, expected) in same_sites {
        for spelling in spellings.split(' ') {
            assert_eq!(
                json_row(&format!(r#""secure":true,"sameSite":{spelling}"#)).unwrap().same_site(),
                expected
            );
        }
    }
    assert_eq!(json_row(r#""sameSite":"None""#).unwrap().same_site(), None);

    let top = Ok(Some("https://top.test".to_owned()));
    let partitions = [
        (
            r#""https://top.test" {"topLevelSite":"https://www.top.test","hasCrossSiteAncestor":true} {"sourceOrigin":"https://top.test"}"#,
            top,
        ),
        (r#"null {} "" {"topLevelSite":""}"#, Ok(None)),
        (
            r#"7 {"unknown":1} null,"partitionKeyOpaque":true null,"partitioned":true"#,
            Err(Skip::Unreadable("partitionKey")),
        ),
        (r#""nonsense""#, Err(Skip::Refused(Refusal::InvalidPartition))),
    ];
    for (spellings, expected) in partitions {
        for spelling in spellings.split(' ') {
            let cookie = json_row(&format!(r#""secure":true,"partitionKey":{spelling}"#));
            assert_eq!(
                cookie.map(|cookie| cookie.partition().map(String::from)),
                expected,
                "{spelling}"
            );
        }
    }
    assert_eq!(json_row(r#""secure":"perhaps""#), Err(Skip::Unreadable("secure")));
}

#[test]
fn a_damaged_row_is_not_read_as_a_different_cookie() {
    let (_, report) = load(
        r#"[{"value":"1","domain":"a.test"},{"value":"1","domain":"a.test","creation":"2026-01-01T00:00:00Z"}]"#,
    );
    assert_eq!(
        (report.skipped(), report.loaded()),
        (&[(Position::Entry(1), Skip::Unreadable("name"))][..], 1)
    );
    let ours = json_row(r#""secure":true,"non_http":true,"partition":"https://top.test""#).unwrap();
    assert!(ours.non_http());
    assert!(ours.partition().is_some());
}

#[test]
fn other_shapes_of_json() {
    let row = r#"{"name":"a","value":1,"url":"https://a.test/x/y"}"#;
    for content in [
        row.into(),
        format!("{row}\n{row}"),
        format!(r#"{{"id":1,"result":{{"cookies":[{row}]}}}}"#),
        format!(r#"{{"value":[{row}]}}"#),
    ] {
        let (jar, _) = load(&content);
        assert_eq!(
            [
                sent(&jar, "https://a.test/x"),
                sent(&jar, "https://a.test/"),
                sent(&jar, "http://a.test/x")
            ],
            ["a=1", "", ""],
            "{content}"
        );
    }
}

#[test]
fn evicted_cookies_are_reported() {
    let jar = TestClock::today().jar().max_cookies(2).build();
    let rows: String =
        (0..5).map(|n| format!("s{n}.test\tFALSE\t/\tFALSE\t0\tc{n}\t1\n")).collect();
    let report = jar.load_from(rows.as_bytes()).unwrap();
    assert_eq!(
        report.evicted().iter().map(Cookie::domain).collect::<Vec<_>>(),
        ["s0.test", "s1.test", "s2.test"]
    );
}

#[test]
fn a_flood_of_bad_rows_is_counted_but_not_all_listed() {
    let (_, report) =
        load("a.test\tFALSE\t/\tFALSE\t0\ta\t1\n".to_owned() + &"x\n".repeat(150_000));
    assert_eq!((report.skipped().len(), report.skipped_count()), (100_000, 150_000));
}
