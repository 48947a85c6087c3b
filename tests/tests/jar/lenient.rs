//! The two settings for servers that were never tested in a browser.

use shortbread::{Context, Cookie, Jar, Refusal};
use shortbread_tests::{sent, text, url};

const SHOP: &str = "http://shop.test/";

#[test]
fn same_site_none_without_secure_is_kept_only_if_asked() {
    let refusal = Jar::new().set_cookie(&url(SHOP), "sid=1; SameSite=None").unwrap_err();
    assert!(refusal.to_string().contains("`allow_insecure_same_site_none(true)`"), "{refusal}");

    let lenient = || Jar::builder().allow_insecure_same_site_none(true).build();
    let (jar, copy) = (lenient(), lenient());
    jar.set_cookie(&url(SHOP), "sid=1; SameSite=None").unwrap();
    copy.insert(&jar.cookies()[0]).unwrap();
    let embedded = Context::subresource(&url("http://blog.test/"));
    assert_eq!(text(copy.cookie_header_in(&url(SHOP), &embedded)), "sid=1");
    assert_eq!(Jar::new().insert(&jar.cookies()[0]), Err(Refusal::SameSiteNoneNeedsSecure));
}

#[test]
fn a_custom_size_limit_is_exact() {
    let refusal = Jar::new().set_cookie(&url(SHOP), format!("a={}", "x".repeat(4096))).unwrap_err();
    assert!(refusal.to_string().contains("within 4096, or raise `max_cookie_bytes`"), "{refusal}");

    for limit in [10, 4097, 65_535, 65_536, 65_537, 200_000] {
        for name_len in [1, limit - 1] {
            let jar = Jar::builder().max_cookie_bytes(limit).build();
            let (name, value) = ("n".repeat(name_len), "=".repeat(limit - name_len));
            jar.set_cookie(&url(SHOP), format!("{name}=")).unwrap();
            jar.set_cookie(&url(SHOP), format!("{name}={value}")).unwrap();
            assert!(sent(&jar, SHOP) == format!("{name}={value}"), "{limit}, {name_len}");
            assert!(jar.get(&url(SHOP), &name).unwrap().value() == value.as_bytes());

            let too_large = jar.insert(&Cookie::new("shop.test", &name, value + "x"));
            assert!(
                matches!(too_large, Err(Refusal::TooLarge { bytes, .. }) if bytes == limit + 1)
            );
        }
    }
}
