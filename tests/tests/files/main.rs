//! Cookie files.

mod as_found;
mod copied;
mod curl;
mod dialects;
mod entry_points;
mod firefox;
mod har;
mod json_fields;
mod pasted;
mod persist;
mod profiles;
mod reading;
#[cfg(target_os = "linux")]
mod real_chromium;
#[cfg(target_os = "linux")]
mod real_firefox;
#[cfg(target_os = "linux")]
mod sandbox;
#[cfg(unix)]
mod saving;
mod version_2_fields;
mod with_serde;
mod writing;

use shortbread::{Cookie, CookieFiles, Jar, JarBuilder, LoadReport, SameSite, Skip};
use shortbread_tests::{TestClock, url};

#[global_allocator]
static ALLOCATOR: shortbread_tests::heap::Counting = shortbread_tests::heap::Counting;

fn empty_jar() -> Jar {
    TestClock::today().jar().build()
}

fn jar_of(builder: JarBuilder, cookies: impl IntoIterator<Item = Cookie>) -> Jar {
    let jar = builder.build();
    cookies.into_iter().for_each(|cookie| jar.insert(&cookie).unwrap());
    jar
}

fn load(content: impl AsRef<[u8]>) -> (Jar, LoadReport) {
    let jar = empty_jar();
    let report = jar.load_from(content.as_ref()).unwrap();
    (jar, report)
}

fn load_for(content: &str, page: &str) -> (Jar, LoadReport) {
    let jar = empty_jar();
    let report = jar.load_from_for(content.as_bytes(), &url(page));
    (jar, report.unwrap_or_else(|error| panic!("{error}: {content}")))
}

/// What becomes of a JSON cookie with these further fields.
fn json_row(fields: &str) -> Result<Cookie, Skip> {
    let (jar, report) = load(format!(r#"[{{"name":"a","value":"1","domain":"a.test",{fields}}}]"#));
    jar.cookies().pop().ok_or_else(|| report.skipped()[0].1.clone())
}

/// The cookies, oldest first, as in `.a.test/ sid=1 Secure, b.test/x lang=en`.
fn listed(jar: &Jar) -> String {
    let describe = |cookie: &Cookie| {
        let dot = if cookie.host_only() { "" } else { "." };
        let words = [
            Some(format!("{dot}{}{}", cookie.domain(), cookie.path())),
            Some(format!("{}={}", cookie.name_str().unwrap(), cookie.value_str().unwrap())),
            cookie.secure().then(|| "Secure".into()),
            cookie.http_only().then(|| "HttpOnly".into()),
            cookie.same_site().map(SameSite::name).map(String::from),
        ];
        words.into_iter().flatten().collect::<Vec<_>>().join(" ")
    };
    jar.cookies().iter().map(describe).collect::<Vec<_>>().join(", ")
}
