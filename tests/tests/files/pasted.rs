//! Text that people copy: headers, cURL commands, table rows, and any of it in a Markdown fence.

use std::time::{Duration, UNIX_EPOCH};

use shortbread::{Context, CookieFiles, FileErrorKind, Position, Refusal, Skip};
use shortbread_tests::{sent, text, url};

use crate::{empty_jar, listed, load, load_for};

const PAGE: &str = "https://www.a.test/account/x";

#[test]
fn a_cookie_header_or_a_map_in_every_spelling() {
    let spellings = [
        "a=1; b=x=y",
        "cookie:a=1;b=x=y;\r\n",
        "Cookie: a=1\nCookie: b=x=y",
        "'a=1; b=x=y'",
        "COOKIE=\"a=1; b=x=y\"",
        "\"Cookie: a=1; b=x=y\"",
        "GET /?q=1 HTTP/1.1\nHost: www.a.test\nAccept: */*;q=0.8\nCookie: a=1; b=x=y\n",
        ":path\n/?q=1\naccept-language\nen;q=0.9\ncookie\na=1; b=x=y\npriority\nu=0, i\n",
        "> GET / HTTP/2\n> cookie: a=1; b=x=y\n>\n",
        r#"{"a": 1, "b": "x=y"}"#,
        r#"{"cookies": {"a": "1", "b": "x=y"}}"#,
        r#"{"Anfrage-Cookies": {"a": "1", "b": "x=y"}}"#,
        r#"{"cookies": "a=1; b=x=y"}"#,
        r#"{"headers": {"Api-Key": "secret", "cookie": "a=1; b=x=y"}}"#,
        r#"[{"name":"Authorization","value":"secret"},{"name":"Cookie","value":"a=1; b=x=y"}]"#,
        r#"{"Request Headers (1 kB)": {"headers": [{"name": "Token", "value": "secret"},
            {"name": "Cookie", "value": "a=1; b=x=y"}]}}"#,
        r#"{"Accept": "*/*", "Cookie": "a=1; b=x=y"}"#,
    ];
    for content in spellings {
        let (jar, report) = load_for(content, PAGE);
        assert_eq!(listed(&jar), "www.a.test/ a=1 Secure, www.a.test/ b=x=y Secure", "{content}");
        assert_eq!(report.to_string(), "", "{content}");

        let error = empty_jar().load_from(content.as_bytes()).unwrap_err();
        assert_eq!(error.kind(), FileErrorKind::NoHost, "{content}");
        assert!(["no host", "load_for"].iter().all(|part| error.to_string().contains(part)));
    }
}

#[test]
fn a_map_is_not_taken_for_one_cookie_because_of_its_names() {
    let (jar, _) = load_for(r#"{"name":"bob","domain":"b.test","sid":"1"}"#, "http://a.test/");
    assert_eq!(listed(&jar), "a.test/ name=bob, a.test/ domain=b.test, a.test/ sid=1");
}

#[test]
fn a_pasted_pair_that_is_refused_is_reported() {
    let (jar, report) = load_for("a=1; a=2; domain=x; __Secure-b=3", "http://a.test/");
    assert_eq!(listed(&jar), "a.test/ a=1, a.test/ domain=x, a.test/ __Secure-b=3 Secure");
    assert_eq!(report.skipped(), [(Position::Line(1), Skip::Refused(Refusal::Repeated))]);

    let (jar, report) = load_for(r#"{"a":"1; admin=1","b":null,"c":"3"}"#, "http://a.test/");
    assert_eq!((listed(&jar).as_str(), report.skipped_count()), ("a.test/ c=3", 2));
}

#[test]
fn a_url_does_not_make_cookies_of_other_text() {
    let others = [
        "<!doctype html>\na=1",
        "$session = New-Object Microsoft.PowerShell.Commands.WebRequestSession",
        "https://a.test/?a=1",
        "Please sign in.",
    ];
    for content in others {
        let error = empty_jar().load_from_for(content.as_bytes(), &url(PAGE)).unwrap_err();
        assert_eq!(error.kind(), FileErrorKind::NotACookieFile, "{content}");
    }
    let error = empty_jar().load_from_for(&b"a=1"[..], &url("ftp://a.test/")).unwrap_err();
    assert!(error.to_string().contains("http or https"), "{error}");
}

#[test]
fn set_cookie_lines_are_applied_in_order() {
    let lines = "HTTP/1.1 200 OK\nDate: today\nset-cookie: a=1; Domain=.a.test; Path=/; Secure\n\
        Set-Cookie: gone=1; Domain=a.test; Path=/\n< Set-Cookie: b=2; HttpOnly\n\
        c=3; Path=/p; Domain=a.test\nSet-Cookie: gone=; Domain=a.test; Path=/; Max-Age=0\n\
        Set-Cookie: old=1; Domain=a.test; Expires=Thu, 01 Jan 2015 00:00:00 GMT\n";
    let expired = (Position::Line(8), Skip::Refused(Refusal::Expired));
    let (jar, report) = load_for(lines, PAGE);
    assert_eq!(listed(&jar), ".a.test/ a=1 Secure, www.a.test/account b=2 HttpOnly, .a.test/p c=3");
    assert_eq!(report.skipped(), std::slice::from_ref(&expired));

    let (jar, report) = load(lines);
    assert_eq!(listed(&jar), ".a.test/ a=1 Secure, .a.test/p c=3");
    assert_eq!(report.skipped(), [(Position::Line(5), Skip::NoHost), expired]);

    let error = empty_jar().load_from(&b"Set-Cookie: a=1; Path=/"[..]).unwrap_err();
    assert_eq!(error.kind(), FileErrorKind::NoHost);
    let (jar, report) = load_for("Set-Cookie: a=1; Domain=other.test", PAGE);
    assert_eq!((listed(&jar).as_str(), report.skipped()), (".other.test/ a=1", &[][..]));
}

#[test]
fn copy_as_curl_in_every_quoting() {
    let commands = [
        // Chrome and Firefox for bash.
        r#"curl 'https://a.test/x?q=\[1\]' \
  -H 'referer: https://other.test/' \
  -b $'a="x%7B"; b=it\'s\u0021^&$\\' \
  --data-raw '-b c=3'"#,
        r#"curl -X POST -H $'Cookie: a="x%7B"; b=it\x27s\041^&$\\' --compressed 'https://a.test/'"#,
        // Typed by hand.
        r#"$ curl -sS -e https://other.test --url "https://a.test" -Lb"a=\"x%7B\"; b=it's!^&\$"'\' | grep -b c=3"#,
        // Chrome for cmd, today and before it escaped the outer quotes.
        "curl ^\"https://a.test/?x=1^&y=2^\" ^\r\n  -H ^\"sec-ch-ua: ^\\^\"A^\\^\";v=^\\^\"1^\\^\"^\" ^\r\n  \
         -b ^\"a=^\\^\"x^%^7B^\\^\"; b=it's^!^^^&^$^\\^\\^\" ^\r\n  --compressed",
        "curl \"https://a.test/\" ^\n  -H \"cookie: a=^\\^\"x^%^7B^\\^\"; b=it's^!^^&^$^\\^\\\"",
        // Firefox for cmd.
        r#"curl.exe ^"https://a.test/^" -H ^"Cookie: a=\"x^%^7B\"; b=it's^!^^^&\$\\^""#,
        r#"curl "https://a.test/" -H "Cookie: a=""x"%"7B""; b=it's!^^&$\\""#,
        // Firefox for PowerShell.
        r#"curl.exe "https://a.test/" -H "Cookie: a=""x%7B""; b=it's!^^&`$\\""#,
    ];
    for command in commands {
        let (jar, report) = load_for(command, "https://unused.test/");
        assert_eq!(
            listed(&jar),
            r#"a.test/ a="x%7B" Secure, a.test/ b=it's!^&$\ Secure"#,
            "{command}"
        );
        assert_eq!(report.to_string(), "", "{command}");
    }
}

#[test]
fn each_of_several_commands_has_its_own_url() {
    for (quote, between) in [("'", " ;\n"), ("^\"", " &\r\n"), ("\"", "\n\n")] {
        let commands =
            [("https://a.test", "a=1"), ("b.test:8080", "b=2"), ("https://a.test", "a=3")]
                .map(|(url, pair)| format!("curl {quote}{url}{quote} -b {quote}{pair}{quote}"));
        let (jar, _) = load(format!("# it's mine\n{}", commands.join(between)));
        assert_eq!(listed(&jar), "a.test/ a=3 Secure, b.test/ b=2");
    }
}

#[test]
fn a_curl_command_is_never_run_and_opens_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let (mark, file) = (folder.path().join("ran"), folder.path().join("cookies.txt"));
    std::fs::write(&file, "a.test\tFALSE\t/\tFALSE\t0\tother\t1\n").unwrap();
    let (jar, report) =
        load(format!("curl http://a.test -b \"a=$(touch {})\" \\\n -b {file:?}", mark.display()));
    assert_eq!(sent(&jar, "http://a.test"), format!("a=$(touch {})", mark.display()));
    assert_eq!(report.skipped(), [(Position::Line(2), Skip::Unreadable("cookie file"))]);
    assert!(!mark.exists());
}

#[test]
fn a_curl_command_that_cannot_load_says_why() {
    let cases = [
        ("curl 'https://a.test/' -H 'accept: */*'", FileErrorKind::NoCookies),
        ("curl 'https://a.test/' -b 'a=1; b=", FileErrorKind::CutOff),
        ("curl ^\"https://a.test/^\" -b ^\"a=1", FileErrorKind::CutOff),
        ("curl 'https://a.test/' -b", FileErrorKind::CutOff),
        ("curl -b 'a=1'", FileErrorKind::NoHost),
    ];
    for (command, kind) in cases {
        assert_eq!(
            empty_jar().load_from(command.as_bytes()).unwrap_err().kind(),
            kind,
            "{command}"
        );
    }
}

#[test]
fn rows_of_each_browsers_table() {
    let tables = [
        "a\t1\t.a.test\t/\tSession\t2\t\t✓\tLax\t\t\tMedium\t",
        "a\t1\t.a.test\t/\t会话\t2\t\t✓\tLax\tMedium",
        "a\t1\t.a.test\t/\tSitzungsende\t2\tfalse\ttrue\tLax\tSun, 20 Dec 2026 19:00:56 GMT",
        "a\t1\t.a.test\t/\tSession\t2 B\t✓\t\tLax",
        "Name\tValue\tDomain\tPath\tExpires\tSize\tSecure\tHttpOnly\tSameSite\n\
         a\t1\t.a.test\t/\tSession\t2\t✓\t\tLax",
    ];
    for table in tables {
        let (jar, report) = load(table);
        assert_eq!((listed(&jar).as_str(), report.skipped_count()), (".a.test/ a=1 Secure Lax", 0));
    }

    let (jar, report) = load(
        "p\t1\ta.test\t/\t2027-01-01T00:00:00.000Z\t2\t✓\t✓\tNone\thttps://top.test\t✓\tMedium\n\
         long\tab…yz\ta.test\t/\tSession\t900\t\t\t\t\t\tMedium\n\
         cut\t1\ta.test\t/\tSession\t4\t✓",
    );
    let inside = Context::subresource(&url("https://top.test/"));
    assert_eq!(text(jar.cookie_header_in(&url("https://a.test/"), &inside)), "p=1");
    assert_eq!((sent(&jar, "https://a.test/").as_str(), report.skipped_count()), ("", 2));
}

#[test]
fn lwp_files_of_python_and_perl() {
    let file = "#LWP-Cookies-1.0\n\
        Set-Cookie3: a=\"x\\\\y=\\\"z\\\"\"; path=\"/p\"; domain=.a.test; path_spec; secure; version=0\n\
        Set-Cookie3: b=; path=\"/\"; domain=\"localhost.local\"; httponly=None; SameSite=Strict; version=0\n\
        Set-Cookie3: c=1; path=\"/\"; domain=a.test; expires=\"2020-01-01 00:00:00Z\"; version=0\n\
        Set-Cookie3: d=\"1; path=\"/\"; domain=a.test; version=0\n";
    let (jar, report) = load(file);
    assert_eq!(listed(&jar), r#".a.test/p a=x\y="z" Secure, localhost/ b= HttpOnly Strict"#);
    let reasons: Vec<_> = report.skipped().iter().map(|(_, why)| why.clone()).collect();
    assert_eq!(reasons, [Skip::Refused(Refusal::Expired), Skip::Unreadable("quoting")]);

    let cut = &file[..file.find("; secure").unwrap()];
    assert_eq!(empty_jar().load_from(cut.as_bytes()).unwrap_err().kind(), FileErrorKind::CutOff);
}

#[test]
fn any_text_in_a_markdown_fence() {
    let json = r#"[{"name":"a","value":"1","domain":"a.test"}]"#;
    let row = "a.test\tFALSE\t/\tFALSE\t0\ta\t1";
    let messages = [
        format!("```\n{json}\n```"),
        format!("Here they are:\r\n\r\n~~~JSON\r\n{json}\r\n~~~\r\nThanks!"),
        format!("```json\n{json}```"),
        format!("```json\n{json}"),
        format!("`{json}`"),
        format!("```text\n{row}\n```\n"),
        "```sh\ncurl http://a.test -b 'a=1'\n```".to_owned(),
    ];
    for message in messages {
        let (jar, report) = load(&message);
        assert_eq!(
            (listed(&jar).as_str(), report.skipped_count()),
            ("a.test/ a=1", 0),
            "{message}"
        );
    }
    let (_, report) = load(format!("Mine:\n\n```\n{row}\nbad\n```"));
    assert_eq!(report.skipped(), [(Position::Line(5), Skip::TooFewColumns)]);
    let (jar, _) = load(format!("{}\n```\n{row}\n```", row.replace("a.test", "b.test")));
    assert_eq!(jar.len(), 2, "a row outside the fence is still a row");
}

#[test]
fn pasted_text_that_looks_like_something_else() {
    let cases = [
        ("sid=abc; proto=HTTP/2", "a.test/ sid=abc, a.test/ proto=HTTP/2"),
        ("sid=abc; version=2", "a.test/ sid=abc, a.test/ version=2"),
        ("sid=abc; Version=1; Path=/; Max-Age=3600", "a.test/ sid=abc"),
        ("sid=abc; version=1; path=/p", "a.test/p sid=abc"),
        ("sid=abc; Path=/p; Vendor=x", "a.test/p sid=abc"),
        ("set-cookie\na=1\nb=2\npriority\nu=0", "a.test/ a=1, a.test/ b=2"),
        ("a=1\n\nb=2", "a.test/ a=1, a.test/ b=2"),
        ("Set-Cookie: a=\"x, y=z\"; Path=/", "a.test/ a=\"x, y=z\""),
        (r#"{"sid":"abc","cookies":"ads=1"}"#, "a.test/ sid=abc, a.test/ cookies=ads=1"),
        (
            r#"{"sid":"1","key":"k","content":"x"}"#,
            "a.test/ sid=1, a.test/ key=k, a.test/ content=x",
        ),
        (r#"{"name":"sid","value":"1"}"#, "a.test/ sid=1"),
        (
            r#"{"Authorization":"Bearer x","Set-Cookie":"sid=1; HttpOnly"}"#,
            "a.test/ sid=1 HttpOnly",
        ),
    ];
    for (content, expected) in cases {
        let (jar, report) = load_for(content, "http://a.test/");
        assert_eq!((&*listed(&jar), &*report.to_string()), (expected, ""), "{content}");
    }
}

#[test]
fn set_cookie_lines_that_were_joined_with_commas() {
    for label in ["Set-Cookie: ", ""] {
        let line = "sid=1; Expires=Fri, 01 Jan 2027 00:00:00 GMT; Secure, b=abc; Path=/p";
        let (jar, report) = load_for(&format!("{label}{line}"), "https://a.test/");
        assert_eq!(listed(&jar), "a.test/ sid=1 Secure, a.test/p b=abc");
        assert!(report.to_string().contains("joined with commas"), "{report}");
    }
}

#[test]
fn other_secrets_do_not_become_cookies() {
    let cases = [
        ("POST / HTTP/1.1\r\nCookie: sid=1\r\n\r\nuser=me&password=x", Position::Line(4)),
        ("HTTP/1.1 200 OK\nSet-Cookie: sid=1\n\ntoken=x; Path=/", Position::Line(4)),
        ("> Cookie: sid=1\n>\npassword=x", Position::Line(3)),
        ("cookie\nsid=1\n\npassword=x", Position::Line(4)),
        (r#"{"password":"x","cookie":"sid=1"}"#, Position::Entry(1)),
    ];
    for (content, position) in cases {
        let (jar, report) = load_for(content, "http://a.test/");
        assert_eq!(listed(&jar), "a.test/ sid=1", "{content}");
        assert_eq!(report.skipped(), [(position, Skip::NotACookie)], "{content}");
    }
    for content in [
        r#"{"Request Headers":{"headers":[{"name":"Authorization","value":"x"}]}}"#,
        r#"{"Authorization":"x","User-Agent":"y"}"#,
    ] {
        let error = empty_jar().load_from_for(content.as_bytes(), &url(PAGE)).unwrap_err();
        assert_eq!(error.kind(), FileErrorKind::NoCookies, "{content}");
    }
}

#[test]
fn the_dates_in_safaris_table() {
    let (january_17, day) = (1_800_207_007, 86_400);
    let cases = [
        ("1/17/2027, 5:30:07 PM", january_17, false),
        ("1/17/2027, 5:30:07\u{202f}PM", january_17, false),
        ("17/01/2027, 17:30:07", january_17, false),
        ("17.1.2027, 17:30:07", january_17, false),
        ("2027/1/17 17:30:07", january_17, false),
        ("2027-01-17, 5:30:07 p.m.", january_17, false),
        ("2027. 1. 17. 오후 5:30:07", january_17, false),
        ("2027/1/17 下午5:30:07", january_17, false),
        ("17.1.2027 klo 17.30.07", january_17, false),
        ("17:30:07 17/1/2027", january_17, false),
        ("1/1/2027, 5:30:07 PM", january_17 - 16 * day, false),
        ("2/1/2027, 5:30:07 PM", january_17 - 15 * day, true),
    ];
    for (date, seconds, ambiguous) in cases {
        let (jar, report) = load(format!("a\t1\t.a.test\t/\t{date}\t2 B\t✓\t\tLax"));
        let expected = UNIX_EPOCH + Duration::from_secs(seconds);
        assert_eq!(jar.cookies()[0].expires(), Some(expected), "{date}");
        assert_eq!(report.to_string().contains("its expiry is ambiguous"), ambiguous, "{date}");
        assert!(report.to_string().contains("read as UTC"), "{date}");
    }
}

#[test]
fn an_eighth_column_that_may_be_part_of_the_value_is_reported() {
    for (eighth, reported) in [("y", true), ("7", true), ("2", false), ("", false)] {
        let (jar, report) = load(format!("a.test\tFALSE\t/\tFALSE\t0\ta\tx\t{eighth}\n"));
        assert_eq!(listed(&jar), "a.test/ a=x");
        assert_eq!(report.to_string().contains("line 1: its eighth column"), reported, "{eighth}");
    }
}
