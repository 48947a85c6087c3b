//! The provisional flag and the cross-site ancestor, in each format.

use serde_json::{Value, json};
use shortbread::{Cookie, CookieFiles, Format, Jar, Loss};
use shortbread_tests::{TestClock, fixture, url, version_2_cookies};

use crate::{jar_of, load};

fn version_2_jar() -> Jar {
    jar_of(TestClock::today().jar(), version_2_cookies())
}

#[test]
fn our_json_has_version_2_only_for_a_cookie_that_needs_it() {
    let (released, mut file) = (std::fs::read(fixture("version-2.json")).unwrap(), Vec::new());
    version_2_jar().save_to(&mut file, Format::Json).unwrap();
    assert_eq!(String::from_utf8_lossy(&file), String::from_utf8_lossy(&released));
    assert_eq!(load(&released).0.cookies(), version_2_cookies());
    assert_eq!(
        serde_json::to_value(version_2_jar()).unwrap(),
        serde_json::from_slice::<Value>(&file).unwrap()
    );
}

#[test]
fn serde_keeps_version_2_fields_and_writes_other_cookies_as_version_1() {
    for cookie in
        version_2_cookies().into_iter().flat_map(|it| [it.clone().with_provisional(true), it])
    {
        let copies: [Cookie; 2] = [
            toml::from_str(&toml::to_string(&cookie).unwrap()).unwrap(),
            postcard::from_bytes(&postcard::to_allocvec(&cookie).unwrap()).unwrap(),
        ];
        assert_eq!(copies, [cookie.clone(), cookie]);
    }
    let plain = vec![Cookie::new("a.test", "n", "v"); 2];
    let version_1 =
        [&[2], &b"\x01n\x01v\x06a.test\x01\x01/\0\0\0\0\0\0\0\0".repeat(2)[..]].concat();
    assert_eq!(postcard::to_allocvec(&plain).unwrap(), version_1);
    assert_eq!(postcard::from_bytes::<Vec<Cookie>>(&version_1).unwrap(), plain);
}

#[test]
fn a_format_without_version_2_fields_reports_the_loss() {
    let losses = |list: &[(Cookie, Loss)]| list.iter().map(|(_, loss)| *loss).collect::<Vec<_>>();
    for format in [Format::Netscape, Format::CookieStore, Format::Playwright] {
        let mut file = Vec::new();
        let report = version_2_jar().save_to(&mut file, format).unwrap();
        let is_lost = losses(report.altered()).contains(&Loss::Provisional);
        let is_kept = load(&file).0.cookies().iter().any(Cookie::provisional);
        assert_eq!((is_kept, is_lost), (format == Format::Netscape, format != Format::Netscape));
        let framed = load(file).0.cookies().iter().filter(|it| it.cross_site_ancestor()).count();
        let expected =
            if format == Format::Playwright { (1, vec![]) } else { (0, vec![Loss::Partition]) };
        assert_eq!((framed, losses(report.left_out())), expected, "{format:?}");
    }
}

#[test]
fn other_tools_files_carry_the_cross_site_ancestor() {
    for (site, stated, kept) in [
        ("https://a.test", true, true),
        ("https://a.test", false, false),
        ("http://a.test", true, false),
        ("https://b.test", true, false),
    ] {
        let (scheme, host) = site.split_once("://").unwrap();
        let firefox =
            format!("^partitionKey=%28{scheme}%2C{host}{}%29", if stated { "%2Cf" } else { "" });
        let fields = [
            json!({"partitionKey": site, "_crHasCrossSiteAncestor": stated}),
            json!({"partitionKey": {"topLevelSite": site, "hasCrossSiteAncestor": stated}}),
            json!({"originAttributes": firefox}),
        ];
        let files = fields.map(|mut row| {
            let cookie = json!({"name": "p", "value": "1", "domain": "a.test", "secure": true});
            row.as_object_mut().unwrap().extend(cookie.as_object().unwrap().clone());
            json!([row]).to_string()
        });
        let table = format!(
            "p\t1\ta.test\t/\tSession\t2\t\t✓\tNone\t{site}\t{}\tMedium",
            if stated { "✓" } else { "" }
        );
        for file in files.into_iter().chain([table]) {
            let cookie = load(&file).0.cookies().remove(0);
            assert_eq!(
                (cookie.partition(), cookie.cross_site_ancestor()),
                (Some(site), kept),
                "{file}"
            );
        }
    }
}

#[test]
fn a_saved_provisional_cookie_does_not_outlive_the_cookie_that_hid_it() {
    let (long_ago, page) = (TestClock::at(1_000_000_000), url("https://www.shop.test/"));
    let (jar, mut file) = (long_ago.jar().build(), Vec::new());
    assert_eq!(jar.paste_for_site(&page, "sid=old; lang=en").stored(), 2);
    jar.set_cookie(&page, "sid=new; Max-Age=60").unwrap();
    jar.save_to(&mut file, Format::Json).unwrap();
    let mut text = Vec::new();
    jar.save_to(&mut text, Format::Netscape).unwrap();
    for later in [load(&file).0, load(&text).0, serde_json::from_slice(&file).unwrap()] {
        assert_eq!(later.cookie_header(&page).unwrap(), "lang=en");
    }
}

#[test]
fn the_provisional_comment_applies_only_to_the_cookie_that_it_names() {
    let row = |name| format!("a.test\tFALSE\t/\tFALSE\t0\t{name}\t1\n");
    let comment = |name| format!("# shortbread provisional cookie: {name}\n");
    let file = [comment("a"), row("a"), comment("deleted"), row("b"), comment(""), row("")];
    let flags: Vec<_> = load(file.concat()).0.cookies().iter().map(Cookie::provisional).collect();
    assert_eq!(flags, [true, false, true]);
}
