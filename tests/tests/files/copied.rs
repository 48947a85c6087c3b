//! Text that changed on its way out of a browser, in other spellings than the fixtures have.

use serde_json::json;
use shortbread::{CookieFiles, FileErrorKind, Jar};
use shortbread_tests::{sent, url};

use crate::{empty_jar, listed, load, load_for};

const PAGE: &str = "https://www.shop.test/";

/// What is sent and what is reported. A paste and a file must agree on both.
fn read_both_ways(text: &str) -> (String, String) {
    let ((loaded, report), jar) = (load_for(text, PAGE), Jar::new());
    let pasted = jar.paste(&url(PAGE), text).to_string();
    assert_eq!(sent(&jar, PAGE), sent(&loaded, PAGE), "{text}");
    assert_eq!(pasted.is_empty(), report.to_string().is_empty(), "{text}: {pasted} {report}");
    assert!(!format!("{pasted}{report}").contains("s3cret"), "{pasted}{report}");
    (sent(&jar, PAGE), report.to_string())
}

#[test]
fn quoting_is_undone_where_that_is_certain() {
    let spellings = [
        r#"'a=1; g={"i":0}'"#,
        r#""a=1; g={\"i\":0}""#,
        r#"`a=1; g={"i":0}`"#,
        r#"“a=1; g={"i":0}”"#,
        r#"export SESSION='a=1; g={"i":0}'"#,
        r#"MY_COOKIE="a=1; g={\"i\":0}""#,
        r#"const cookie = "a=1; g={\u0022i\u0022:0}";"#,
        r#"let cookies: &str = "a=1; g={\"i\":0}";"#,
        r#"  "cookie": "a=1; g={\"i\":0}","#,
        r#"  -H 'Cookie: a=1; g={"i":0}' \"#,
        "Cookie: a=1;\n  g={\"i\":0}",
        "a=1;\u{a0}g={\"i\":0}",
    ];
    for text in spellings {
        assert_eq!(read_both_ways(text), (r#"a=1; g={"i":0}"#.into(), String::new()), "{text}");
    }
}

#[test]
fn what_only_looks_damaged_is_left_alone() {
    let headers = [
        r#"bcookie="v=2&x"; lidc="b=VB:s=V""#,
        r#"bcookie="v=2&x""#,
        r#"a="x\054y"; b="{\"i\":0}"; c=it's"#,
        "fr=0a.Bk..AAA...1.0; user[id]=5; city=Zürich; t=YQ==; empty=",
    ];
    for header in headers {
        for text in [header.to_owned(), format!("Cookie: {header}")] {
            assert_eq!(read_both_ways(&text), (header.into(), String::new()), "{text}");
        }
    }
}

#[test]
fn a_guess_is_made_and_reported() {
    let long = "x".repeat(40);
    let cases: [(String, String, &str); 8] = [
        ("a=1; b=ab\r\ncd; c=3".into(), "a=1; b=abcd; c=3".into(), "wrapped"),
        ("'a=1; lo\nng=2'".into(), "a=1; long=2".into(), "wrapped"),
        ("a=1; b=YW\nJj==; c=3".into(), "a=1; b=YWJj==; c=3".into(), "wrapped"),
        (format!("a={long}\n{long}\nend"), format!("a={long}{long}end"), "wrapped"),
        ("a=1; b=2\nc=3; d=4".into(), "a=1; b=2; c=3; d=4".into(), "wrapped end"),
        ("SHOP_COOKIE=a=1; b=2".into(), "a=1; b=2".into(), "variable"),
        (r#"a=1; g={\"i\":0}"#.into(), r#"a=1; g={"i":0}"#.into(), "backslash"),
        ("city=ZÃ¼rich".into(), "city=Zürich".into(), "Latin-1"),
    ];
    for (text, expected, word) in cases {
        let (sent, report) = read_both_ways(&text);
        assert_eq!(sent, expected, "{text}: {sent}: {report}");
        assert!(report.contains(word), "{text}: {sent}: {report}");
    }
}

#[test]
fn a_damaged_pair_is_refused_with_its_cause() {
    let cases = [
        ("a=1; sid=s3cret…s3cret", "ellipsis"),
        ("a=1; s3cret…s3cret=x", "ellipsis"),
        ("a=1; sid=s3cret...", "ellipsis"),
        ("a=1; s3cret", "no `=`"),
        ("a=1; Bearer s3cret=x", "its name"),
        ("'s3cret=x; a=1", "its name"),
        ("a=1; sid=s3cret'", "no partner"),
        ("a=1; g={“s3cret”:0}", "typographic"),
        ("a=1; sid=s3c\u{200b}ret", "invisible"),
        ("a=1; s3cret==", "base64"),
        (r#"a=1; all=[{"name":"sid","value":"s3cret","domain":"a.test"}]"#, "whole document"),
        ("API_KEY=s3cret\nCOOKIE='a=1'", "shape of a cookie"),
        ("a=1\nThanks", "shape of a cookie"),
    ];
    for (text, cause) in cases {
        let (sent, report) = read_both_ways(text);
        assert!(sent == "a=1", "{text}: {sent}: {report}");
        assert!(report.contains(cause), "{text}: {sent}: {report}");
    }
    for text in [
        r#"{"a":"1","my name":"x"}"#,
        "curl https://www.shop.test -b 'a=1; b=x…y'",
        "Set-Cookie: a=1\nSet-Cookie: b=x…y",
    ] {
        let (jar, report) = load_for(text, PAGE);
        assert!(sent(&jar, PAGE) == "a=1", "{text}");
        assert!(report.to_string().contains("damaged"), "{text}");
    }
}

#[test]
fn a_file_that_is_not_read_is_named() {
    let blob = "QUJD".repeat(20);
    let cases: [(Vec<u8>, _); 9] = [
        (json!({"iv": "00", "salt": "00", "ct": blob}).to_string().into(), "encrypted"),
        (json!({"encrypted": blob}).to_string().into(), "encrypted"),
        (format!("U2FsdGVkX1{blob}").into(), "encrypted"),
        (format!("{blob}\n{blob}\nQQ==\n").into(), "base64"),
        (json!({"status": 401, "message": "Log in"}).to_string().into(), "server's reply"),
        (b"{\\rtf1\\ansi a=1}".into(), "rich text"),
        (b"\x80\x04\x95a=1".into(), "pickle"),
        (b"fetch(\"https://a.test/\", {\"credentials\": \"include\"});".into(), "Node.js"),
        ("sid=abc…xyz".into(), "ellipsis"),
    ];
    for (file, cause) in cases {
        let jar = empty_jar();
        for error in [jar.load_from(&file[..]), jar.load_from_for(&file[..], &url(PAGE))] {
            let error = error.unwrap_err();
            assert!(error.to_string().contains(cause), "{cause}: {error}");
            assert!(jar.is_empty(), "{cause}: {error}");
            assert_eq!(error.kind() == FileErrorKind::Encrypted, cause == "encrypted");
        }
    }
    let (jar, _) = load_for(&json!({"data": blob, "sid": "1"}).to_string(), PAGE);
    assert_eq!(jar.len(), 2, "beside another cookie, it is one too");
}

#[test]
fn commands_and_scripts_in_other_spellings() {
    let spellings = [
        "Here's mine:\n\nme@box:~$ curl 'https://www.shop.test/' -b 'a=\"1\"; b=ZÃ¼'\n\nIt's broken.",
        "Run curl like so: curl https://www.shop.test/ -H $'Cookie: a=\"1\"; b=Z\\xc3\\xbc'",
        "It's this\ncurl ^\"https://www.shop.test/^\" -b ^\"a=^\\^\"1^\\^\"; b=Zü^\"\nthat's all",
        "await fetch('https://www.shop.test/', {headers: {Cookie: 'a=\"1\"; b=Z\\u00c3\\u00bc'}})",
        "Invoke-WebRequest -Uri \"https://www.shop.test/\" -Headers @{\"cookie\"=\"a=`\"1`\"; b=Zü\"}",
        "$session = New-Object Microsoft.PowerShell.Commands.WebRequestSession\r\n\
         $session.Cookies.Add((New-Object System.Net.Cookie(\"a\", \"`\"1`\"\", \"/\", \"www.shop.test\")))\r\n\
         $session.Cookies.Add((New-Object System.Net.Cookie(\"b\", \"Z$([char]252)\", \"/\", \"www.shop.test\")))\r\n\
         Invoke-WebRequest -UseBasicParsing -Uri \"https://www.shop.test/\" `\r\n-WebSession $session",
        "{'a': '\"1\"', 'b': 'Zü'}",
        "const cookies = { a: '\"1\"', b: \"Zü\", };",
        "import requests\n\nheaders = {'accept': '*/*'}\ncookies = {\n  'a': '\"1\"', # it's mine\n  'b': 'Zü',\n}\nrequests.get(u)",
        "my cookies:\n{\"a\": \"\\\"1\\\"\", \"b\": \"Zü\"}",
    ];
    for text in spellings {
        let (jar, report) = load_for(text, PAGE);
        assert_eq!(
            listed(&jar),
            "www.shop.test/ a=\"1\" Secure, www.shop.test/ b=Zü Secure",
            "{text}"
        );
        assert_eq!(report.to_string(), "", "{text}");
        assert!(jar.cookies().iter().all(|cookie| cookie.provisional()), "{text}");
    }
    let (jar, _) =
        load("[{'name': 'a', 'value': '1', 'domain': 'a.test', 'secure': True, 'expiry': None}]");
    assert_eq!(listed(&jar), "a.test/ a=1 Secure");
    let (jar, report) = load_for(r#"{"Pyynnön evästeet": {"a": "1"}}"#, PAGE);
    assert!(sent(&jar, PAGE) == "a=1", "{report}");
    assert!(report.to_string().contains("one top-level key"), "{report}");
}

#[test]
fn an_altered_command_is_repaired_and_reported() {
    let firefox = |version| format!("curl '{PAGE}' -A 'Firefox/{version}.0' -b 'a=x^|y'");
    let cases = [
        (format!("curl ‘{PAGE}’ -H ‘Cookie: a=1; b=2’"), "a=1; b=2", "typographic"),
        (format!("curl '{PAGE}' -b 'a=ab\n  cd; b=2'"), "a=abcd; b=2", "wrapped"),
        (firefox(140), "a=x|y", "removed"),
        (firefox(153), "a=x^|y", "is kept"),
    ];
    for (text, expected, word) in cases {
        let (jar, report) = load(&text);
        assert!(sent(&jar, PAGE) == expected, "{text}: {report}");
        assert!(report.to_string().contains(word), "{text}: {report}");
    }
}

#[test]
fn the_newest_of_many_requests_wins_in_either_order() {
    let curl = |path: &str, from: &str, sid: u8| {
        format!("curl '{PAGE}{path}' -e '{PAGE}{from}' -b 'sid={sid}'")
    };
    let fetch = |path: &str, from: &str, sid: u8| {
        format!(
            "fetch(\"{PAGE}{path}\", {})",
            json!({"headers": {"cookie": format!("sid={sid}"), "Referer": format!("{PAGE}{from}")}})
        )
    };
    for write in [&curl as &dyn Fn(&str, &str, u8) -> String, &fetch] {
        let old = [write("a", "", 1), write("a.js", "a", 2)].join(" ;\n");
        let new = [write("b", "a", 3), write("b.js", "b", 4)].join(" ;\n");
        for text in [format!("{old} ;\n{new}"), format!("{new} ;\n{old}")] {
            let (jar, report) = load(&text);
            assert!(sent(&jar, PAGE) == "sid=4", "{text}");
            assert!(report.to_string().contains("newest"), "{text}");
        }
    }
}

#[test]
fn a_file_row_with_no_attributes_is_treated_as_pasted() {
    let har = json!({"log": {"entries": [{"request": {"url": PAGE, "headers": [{"name": "Cookie", "value": "sid=pasted"}]}}]}});
    let files = [
        format!("curl '{PAGE}' -b 'sid=pasted'"),
        "sid=pasted".into(),
        r#"{"sid": "pasted"}"#.into(),
        r#"[{"name": "sid", "value": "pasted"}]"#.into(),
        har.to_string(),
    ];
    for file in files {
        let jar = empty_jar();
        jar.set_cookie(&url(PAGE), "sid=older; Domain=shop.test").unwrap();
        jar.load_from_for(file.as_bytes(), &url(PAGE)).unwrap();
        assert_eq!(sent(&jar, PAGE), "sid=pasted", "{file}");
        jar.set_cookie(&url(PAGE), "sid=new; Domain=shop.test").unwrap();
        assert_eq!(listed(&jar), ".shop.test/ sid=new", "{file}");
    }
}

#[test]
fn evicted_cookies_are_listed_up_to_a_limit() {
    let jar = shortbread_tests::TestClock::today().jar().max_cookies_per_host(1).build();
    let rows: String =
        (0..100_011).map(|n| format!("a.test\tFALSE\t/\tFALSE\t0\tn{n}\t1\n")).collect();
    let report = jar.load_from(rows.as_bytes()).unwrap();
    assert_eq!((report.evicted().len(), report.evicted_count()), (100_000, 100_010));
    assert!(report.to_string().ends_with(" and 100005 more\n"));
}
