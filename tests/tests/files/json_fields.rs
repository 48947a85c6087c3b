//! What other tools call a cookie's fields, and how they nest their cookies.

use std::time::{Duration, UNIX_EPOCH};

use shortbread::{Cookie, CookieFiles, FileErrorKind, Position, Refusal, SameSite, Skip};
use shortbread_tests::{TODAY, sent, url};

use crate::{empty_jar, json_row, listed, load, load_for};

#[test]
fn flags_whatever_their_case_separator_or_prefix() {
    for name in ["secure", "Secure", "is_secure", "isSecure", "IS-SECURE", "Send for raw", "ssl"] {
        for on in ["true", "1", "1.0", "\"TRUE\""] {
            assert!(json_row(&format!("\"{name}\":{on}")).unwrap().secure(), "{name} {on}");
        }
    }
    for name in ["httponly", "is_httponly", "is_http_only", "Http-Only", "HTTP only", "isHTTPOnly"]
    {
        assert!(json_row(&format!("\"{name}\":true")).unwrap().http_only(), "{name}");
    }
    assert!(json_row(r#""secure":false,"is_secure":true"#).unwrap().secure());
    assert!(!json_row(r#""is_host_only":false"#).unwrap().host_only());
    assert!(!json_row(r#""Raw":"a=1; Domain=a.test","Unparsed":null"#).unwrap().host_only());
    let python = json_row(r#""rest":{"HttpOnly":null,"SameSite":"Strict"}"#).unwrap();
    assert!(python.http_only());
    assert!(python.same_site() == Some(SameSite::Strict));
}

#[test]
fn a_row_of_chromiums_columns() {
    let row = r#"{"creation_utc":13442266856658075,"host_key":".shop.test","name":"sid","value":"1",
        "top_frame_site_key":"https://top.test","encrypted_value":"","path":"/a","is_secure":1,
        "expires_utc":13442284900000000,"is_httponly":1,"has_expires":1,"is_persistent":1,
        "samesite":2,"source_scheme":2,"last_access_utc":0}"#;
    let expected = Cookie::new(".shop.test", "sid", "1")
        .with_path("/a")
        .with_secure(true)
        .with_http_only(true)
        .with_same_site(SameSite::Strict)
        .with_partition("https://top.test")
        .with_expires(UNIX_EPOCH + Duration::from_secs(TODAY + 100));
    let cookie = load(format!("[{row}]")).0.cookies().remove(0);
    assert_eq!(cookie.with_created(None).with_last_accessed(None), expected);

    let encrypted = row
        .replace(r#""value":"1""#, r#""value":"""#)
        .replace(r#"d_value":"""#, r#"d_value":"djEw""#);
    let (_, report) = load(format!("[{encrypted}]"));
    assert_eq!(report.skipped()[0].1, Skip::Unreadable("encrypted value"));
}

#[test]
fn what_looks_like_a_flag_or_an_expiry_and_cannot_be_read_is_reported() {
    let cases = [
        (r#""is_secure":"maybe""#, "secure"),
        (r#""secure_channel":true"#, "secure"),
        (r#""is_httponly":[1]"#, "httpOnly"),
        (r#""cookieHttpOnly":1"#, "httpOnly"),
        (r#""same_site":"sometimes""#, "sameSite"),
        (r#""same_site":7"#, "sameSite"),
        (r#""expires_in":3600"#, "expiry"),
        (r#""TTL":3600"#, "expiry"),
        (r#""ttl_seconds":3600"#, "expiry"),
        (r#""cookie_lifetime":3600"#, "expiry"),
        (r#""options":{"validTo":"2028-01-01"}"#, "expiry"),
        (r#""exp":"soon""#, "expiry"),
        (r#""Expiration-Date":"1/2/28""#, "expiry"),
        (r#""max_age":"long""#, "maxAge"),
    ];
    for (field, label) in cases {
        assert_eq!(json_row(field), Err(Skip::Unreadable(label)), "{field}");
    }
    assert!(json_row(r#""Expired":false,"sourceScheme":"Secure","expires_human":null"#).is_ok());
    assert!(json_row(r#""throttled":true,"exported":true"#).is_ok());
}

#[test]
fn same_site_as_a_number() {
    use SameSite::*;
    let read = |number, more| {
        json_row(&format!(r#""secure":true,"same_site":{number}{more}"#)).unwrap().same_site()
    };
    assert_eq!(
        [-1, 0, 1, 2].map(|n| read(n, "")),
        [Option::None, Option::None, Some(Lax), Some(Strict)]
    );
    assert_eq!(json_row(r#""same_site":2.0"#).unwrap().same_site(), Some(Strict));
    // Go counts from its default mode.
    assert_eq!(
        [1, 2, 3, 4].map(|n| read(n, r#","RawExpires":"""#)),
        [Option::None, Some(Lax), Some(Strict), Some(None)]
    );
}

#[test]
fn a_no_expiry_sentinel_is_not_read_as_a_past_date() {
    let sessions = [
        r#""MaxAge":0,"Expires":"0001-01-01T00:00:00Z","RawExpires":"""#,
        r#""max_age":0"#,
        r#""maxAge":-1"#,
        r#""Expires":"0001-01-01T00:00:00""#,
        r#""expires":"0001-01-01T08:05:43+08:05""#,
        r#""expires":"1601-01-01T00:00:00Z""#,
        r#""expires":"1969-12-31T23:59:59.000Z""#,
        r#""expires":"1969-12-31T23:59:59.999Z""#,
        r#""expires":"Wed, 31 Dec 1969 23:59:59 GMT""#,
        r#""expires_utc":1,"has_expires":0"#,
    ];
    for fields in sessions {
        assert_eq!(json_row(fields).map(|cookie| cookie.expires()), Ok(None), "{fields}");
    }
    let deleted = [
        r#""MaxAge":-1,"RawExpires":"""#,
        r#""maxAge":0,"creation":"2026-12-20T00:00:00Z""#,
        r#""expires":"1970-01-01T00:00:00Z""#,
    ];
    for fields in deleted {
        assert_eq!(json_row(fields), Err(Skip::Refused(Refusal::Expired)), "{fields}");
    }
    let in_100_seconds = [
        r#""MaxAge":0,"Expires":"2026-12-21T00:01:40Z""#,
        r#""expires_at":"2026-12-21 00:01:40""#,
        r#""expires":"Mon, 21-Dec-2026 00:01:40 GMT""#,
        r#""max-age":"9999","expires_timestamp":1797811300"#,
        r#""Expires":"21-12-2026 01:01:40","Expires raw":"1797811300""#,
    ];
    for fields in in_100_seconds {
        let expected = UNIX_EPOCH + Duration::from_secs(TODAY + 100);
        assert_eq!(json_row(fields).map(|cookie| cookie.expires()), Ok(Some(expected)), "{fields}");
    }
}

#[test]
fn reads_cookies_nested_by_domain_path_or_name() {
    let cases = [
        // A cookie may be called anything, even what a field is called.
        (
            r#"{"a.test":{"/":{"name":{"key":"name","value":"1","domain":"a.test","hostOnly":true},
            "value":{"key":"value","value":"2","domain":"a.test","hostOnly":false}}},"b.test":{}}"#,
            "a.test/ name=1, .a.test/ value=2",
        ),
        (
            r#"{"a.test|/x":{"q":{"key":"q","value":"a b","coded_value":"\"a b\"","domain":"a.test",
            "path":"/x","expires":"","max-age":"","samesite":""}},"a.test|":{"h":{"key":"__Host-h",
            "value":"1","coded_value":"1","domain":"a.test","secure":true}}}"#,
            ".a.test/x q=\"a b\", a.test/ __Host-h=1 Secure",
        ),
        (r#"{"a.test":[{"name":"a","value":1.50,"domain":"a.test"}]}"#, "a.test/ a=1.50"),
        (r#"{"a.test":{"/":{}}}"#, ""),
        ("{}", ""),
    ];
    for (content, expected) in cases {
        let (jar, report) = load(content);
        assert_eq!((listed(&jar).as_str(), report.skipped()), (expected, &[][..]));
    }
    let error = empty_jar().load_from(&br#"{"errors":[]}"#[..]).unwrap_err();
    assert_eq!(error.kind(), FileErrorKind::NotACookieFile);
}

#[test]
fn objects_that_name_no_host_load_for_a_url() {
    let cases = [
        (
            r#"[{"name":"a","value":"1"},{"name":"b","value":"2","domain":"b.test"}]"#,
            "a.test/ a=1 Secure, b.test/ b=2",
        ),
        (r#"{"cookies":{"a":{"value":"1","path":"/p","secure":false}}}"#, "a.test/p a=1"),
        (
            r#"[{"Name":"a","Value":"x y","Quoted":true,"Domain":"","Secure":false,"Unparsed":null}]"#,
            "a.test/ a=\"x y\" Secure",
        ),
    ];
    for (content, expected) in cases {
        assert_eq!(listed(&load_for(content, "https://a.test/x/y").0), expected);
    }
}

#[test]
fn a_containers_cookies_load_only_when_exported_alone() {
    let row = |value: &str, store: &str| {
        format!(
            r#"{{"Host raw":"https://a.test/","Name raw":"sid","Content raw":"{value}","Store raw":"firefox-{store}"}}"#
        )
    };
    let (jar, report) = load(format!("[{},{}]", row("me", "default"), row("work", "container-2")));
    assert_eq!(sent(&jar, "https://a.test/"), "sid=me");
    assert_eq!(report.skipped(), [(Position::Entry(2), Skip::Container)]);
    let (jar, _) = load(format!("[{}]", row("work", "container-2")));
    assert_eq!(jar.get(&url("https://a.test/"), "sid").unwrap().value(), b"work");
    let (jar, report) = load(format!("[{},{}]", row("a", "container-1"), row("b", "container-2")));
    assert_eq!((jar.len(), report.skipped_count()), (0, 2));
}

#[test]
fn max_age_does_not_extend_an_expiry_date() {
    let expires = |fields| json_row(fields).map(|cookie| cookie.expires());
    let soon = Ok(Some(UNIX_EPOCH + Duration::from_secs(TODAY + 100)));
    let expired = Err(Skip::Refused(Refusal::Expired));
    assert_eq!(expires(r#""Max-Age":3600,"Expires":1600000000"#), expired);
    assert_eq!(expires(r#""Max-Age":3600,"Expires":1797811300"#), soon);
    assert_eq!(expires(r#""Max-Age":100,"Expires":1800000000"#), soon);
    assert_eq!(expires(r#""maxAge":100,"expires":1,"creation":"2026-12-21T00:00:00Z""#), soon);
    assert_eq!(expires(r#""maxAge":"NaN""#), Err(Skip::Unreadable("maxAge")));
}

#[test]
fn go_cookies_are_detected_without_their_raw_fields() {
    let cases = [
        (r#""MaxAge":0,"SameSite":2"#, SameSite::Lax),
        (r#""MaxAge":null,"SameSite":2"#, SameSite::Strict),
        (r#""max_age":0,"same_site":2"#, SameSite::Strict),
    ];
    for (fields, expected) in cases {
        let (jar, _) = load(format!(r#"[{{"Name":"a","Value":"1","Domain":"a.test",{fields}}}]"#));
        assert_eq!(jar.cookies()[0].same_site(), Some(expected), "{fields}");
    }
}

#[test]
fn nested_attributes_are_read_or_reported() {
    assert!(json_row(r#""options":{"secure":true}"#).unwrap().secure());
    assert!(!json_row(r#""options":{"secure":null}"#).unwrap().secure());
    assert!(json_row(r#""attributes":{"httpOnly":true}"#).unwrap().http_only());
    assert!(json_row(r#""_rest":{"HTTPOnly":"","SameSite":""}"#).unwrap().http_only());
    assert_eq!(json_row(r#""meta":{"secure":true}"#), Err(Skip::Unreadable("secure")));
    assert_eq!(json_row(r#""flags":["HttpOnly"]"#), Err(Skip::Unreadable("httpOnly")));
}

#[test]
fn a_date_keeps_its_am_or_pm_and_its_time_zone() {
    let expires = |date| json_row(&format!(r#""expiry":"{date}""#)).map(|cookie| cookie.expires());
    let same_moment = [
        "Jan 17, 2027 5:30:07 PM",
        "17 Jan 2027 05:30:07pm",
        "Sun Jan 17 2027 09:30:07 GMT-0800 (Pacific Standard Time)",
        "Jan 17, 2027, 12:30:07 PM EST",
        "Jan 18, 2027 12:30:07 AM GMT+7",
        "Sun Jan 17 23:00:07 +05:30 2027",
        "Sun, 17 Jan 2027 18:30:07 +0100",
    ];
    for date in same_moment {
        assert_eq!(
            expires(date),
            Ok(Some(UNIX_EPOCH + Duration::from_secs(1_800_207_007))),
            "{date}"
        );
    }
    for date in ["NaN", "Sun, 17 Jan 2027 17:30:07 CET", "Jan 17, 2027 17:30:07 PM"] {
        assert_eq!(expires(date), Err(Skip::Unreadable("expiry")), "{date}");
    }
}
