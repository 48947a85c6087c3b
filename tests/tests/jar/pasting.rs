use shortbread::{Blocked, Jar, Pasted, Refusal};
use shortbread_tests::{sent, url};

const PAGE: &str = "https://www.shop.test/account/orders";

fn refused(pasted: &Pasted) -> Vec<(&str, Refusal)> {
    pasted.refused().map(|(name, why)| (std::str::from_utf8(name).unwrap(), why.clone())).collect()
}

#[test]
fn every_pair_goes_to_every_path_however_the_header_was_copied() {
    let spellings = [
        "a=1; b=\"x=y\"; c=",
        "Cookie: a=1; b=\"x=y\"; c=",
        "\u{feff}  COOKIE:a=1;b=\"x=y\" ;; c=;\r\n",
        "'a=1; b=\"x=y\"; c='",
        "> Cookie: a=1; b=\"x=y\"; c=\n>\n",
        "cookie: a=1\ncookie: b=\"x=y\"\ncookie: c=\n",
    ];
    for header in spellings {
        let jar = Jar::builder().read_only(true).build();
        let pasted = jar.paste(&url(PAGE), header);
        assert_eq!((pasted.stored(), refused(&pasted)), (3, vec![]), "{header}");
        assert_eq!(sent(&jar, "https://www.shop.test/"), "a=1; b=\"x=y\"; c=");
        assert_eq!(sent(&jar, "https://api.shop.test/") + &sent(&jar, "http://www.shop.test/"), "");
    }
}

#[test]
fn pasting_respects_name_prefixes_and_shares_other_cookies_with_the_site() {
    let (jar, header) = (Jar::new(), "a=1; __Secure-b=2; __Host-c=3; __Http-d=4; __Host-Http-e=5");
    assert_eq!(jar.paste_for_site(&url("http://www.shop.co.uk/"), header).stored(), 5);
    assert_eq!(sent(&jar, "https://www.shop.co.uk/"), header);
    assert_eq!(sent(&jar, "https://api.shop.co.uk/"), "a=1; __Secure-b=2; __Http-d=4");
    assert_eq!(sent(&jar, "http://shop.co.uk/"), "a=1");
    assert_eq!(sent(&jar, "https://other.co.uk/"), "");

    for host in ["http://localhost:8000/", "http://127.0.0.1/", "http://[::1]/"] {
        assert_eq!(jar.paste_for_site(&url(host), "a=1").stored(), 1);
        assert_eq!(sent(&jar, host), "a=1");
    }
}

#[test]
fn each_pair_that_is_not_kept_is_reported_without_its_value() {
    let jar = Jar::builder().max_cookies_per_host(2).build();
    let pasted = jar.paste(&url(PAGE), "old=s3cret; a=1; bell=s3cret\x07; a=s3cret; b=2");
    let expected =
        [("old", Refusal::NoRoom), ("bell", Refusal::ControlCharacter), ("a", Refusal::Repeated)];
    assert_eq!((pasted.stored(), refused(&pasted)), (2, expected.into()));
    assert_eq!(sent(&jar, PAGE), "a=1; b=2");
    assert_eq!(pasted.to_string().lines().count(), 3);
    let debug = format!("{pasted:?}");
    assert!(debug.contains("\"bell\""), "{debug}");
    assert!(!format!("{pasted} {debug}").contains("s3cret"), "{debug}");

    let pasted = jar.paste(&url("ftp://shop.test/"), "a=1");
    assert_eq!(refused(&pasted), [("a", Blocked::UnsupportedUrl.into())]);
}

#[test]
fn other_pasted_lines_do_not_become_cookies() {
    let cases: [(_, &[_]); 4] = [
        (
            "GET /?q=s3cret HTTP/1.1\nAuthorization: Bearer s3cret\nCookie: a:b=1",
            &["", "Authorization"],
        ),
        ("Set-Cookie: sid=s3cret; Path=/\na:b=1", &["Set-Cookie"]),
        ("cookie:\na:b=1", &[]),
        ("a:b=1", &[]),
    ];
    for (text, labels) in cases {
        let jar = Jar::new();
        let pasted = jar.paste_for_site(&url(PAGE), text);
        let expected: Vec<_> = labels.iter().map(|&label| (label, Refusal::OtherHeader)).collect();
        assert_eq!((sent(&jar, PAGE), refused(&pasted)), ("a:b=1".into(), expected));
    }
}
