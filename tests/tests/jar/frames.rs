//! Frames, beyond what the conformance scenarios show.

use shortbread::{Context, Cookie, Jar, SameSite, Withheld};
use shortbread_tests::{text, url};

const SHOP: &str = "https://shop.test/";

fn inside(frames: &[&str]) -> Context {
    frames.iter().fold(Context::subresource(&url(SHOP)), |context, it| context.in_frame(&url(it)))
}

#[test]
fn explain_says_when_a_frame_is_the_reason() {
    let (jar, shop, framed) = (Jar::new(), url(SHOP), inside(&["https://ads.test/"]));
    let partitioned = "Secure; SameSite=None; Partitioned";
    for line in ["lax=1; SameSite=Lax", &format!("own=1; {partitioned}"), "far=1; Path=/far"] {
        jar.set_cookie(&shop, line).unwrap();
    }
    jar.script_write(&shop, format!("framed=1; {partitioned}"), &framed).unwrap();
    let reasons = |context| -> Vec<_> {
        jar.explain_in(&shop, context).verdicts().iter().map(|verdict| verdict.withheld()).collect()
    };
    let (path, inside_frame) = (Some(Withheld::OtherPath), Some(Withheld::InsideFrame));
    assert_eq!(reasons(&framed), [path, inside_frame, inside_frame, None]);
    let typed = Context::default();
    assert_eq!(reasons(&typed), [path, None, None, Some(Withheld::OutsideFrame)]);
    assert_eq!(
        jar.explain_in(&shop, &framed).to_string().matches("another site's frame").count(),
        2
    );
}

#[test]
fn a_frames_site_is_that_of_its_document() {
    let jar = Jar::new();
    jar.set_cookie(&url(SHOP), "sid=1; SameSite=Strict").unwrap();
    let cases = [
        (inside(&["https://www.shop.test/", "about:blank", "about:srcdoc"]), "sid=1"),
        (inside(&["blob:https://shop.test/1234"]), "sid=1"),
        (inside(&["blob:https://ads.test/1234"]), ""),
        (inside(&["data:text/html,x"]), ""),
        (inside(&["http://shop.test/"]), ""),
        (inside(&["https://ads.test/", SHOP]), ""),
        (Context::navigation(&url(SHOP)).in_frame(&url("https://ads.test/")), ""),
        (Context::default().in_frame(&url("https://ads.test/")), ""),
    ];
    for (context, expected) in cases {
        assert_eq!(text(jar.cookie_header_in(&url(SHOP), &context)), expected, "{context:?}");
    }
}

#[test]
fn the_ancestor_flag_does_not_change_a_third_party_cookies_partition() {
    let jar = Jar::new();
    let cookie =
        Cookie::new("ads.test", "id", "1").with_secure(true).with_same_site(SameSite::None);
    jar.insert(&cookie.with_partition(SHOP).with_cross_site_ancestor(true)).unwrap();
    assert!(!jar.cookies()[0].cross_site_ancestor());
    for context in [inside(&[]), inside(&["https://news.test/"])] {
        assert_eq!(text(jar.cookie_header_in(&url("https://ads.test/"), &context)), "id=1");
    }
}
