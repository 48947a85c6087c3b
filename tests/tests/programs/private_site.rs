//! Credentials other than cookies, and a private certificate authority.

use std::sync::Arc;

use parking_lot::Mutex;
use shortbread_tests::server::Server;
use shortbread_tests::tls::Identity;
use tempfile::TempDir;

use crate::site::{Site, html, links, redirect};
use crate::{path, run};

/// Crawls a site that links and redirects to another port. Returns each request with that header.
fn header_by_request(name: &'static str, user: &str, flags: &[&str]) -> Vec<String> {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let recording_site = |label: &'static str, other: String| {
        let seen = seen.clone();
        Site::serving(move |asked| {
            let values: Vec<_> = asked.headers.get_all(name).iter().collect();
            seen.lock().push(format!("{label}{} {values:?}", asked.target));
            match &*asked.target {
                "/" => links(["/page", "/leave", &format!("{other}/linked")]),
                "/leave" => redirect(&format!("{other}/redirected")),
                _ => html(""),
            }
        })
    };
    let other = recording_site("other", String::new());
    let own = recording_site("own", other.url(""));
    let start = own.url("/").replace("//", &format!("//{user}"));
    let (code, out, errors) = run("crawler", &[&[&start, "--delay", "0", "-v"], flags].concat());
    assert_eq!(code, 0, "{errors}");
    assert!(!(out + &errors).contains("s3cret"));
    let mut seen = seen.lock().clone();
    seen.sort();
    seen
}

fn only_for_the_start_origin(values: &[&str]) -> Vec<String> {
    let other = ["linked", "redirected", "robots.txt"].map(|page| format!("other/{page} []"));
    let own = ["", "leave", "page", "robots.txt"].map(|page| format!("own/{page} {values:?}"));
    other.into_iter().chain(own).collect()
}

#[test]
fn a_header_goes_to_the_start_origin_alone() {
    assert_eq!(
        header_by_request("x-key", "", &["--header", "X-Key: s3cret", "-H", "x-key:a: b"]),
        only_for_the_start_origin(&["s3cret", "a: b"])
    );
    assert_eq!(
        header_by_request("cookie", "", &["--header", "Cookie: sid=s3cret"]),
        only_for_the_start_origin(&["sid=s3cret"])
    );
}

#[test]
fn a_start_urls_password_lasts_for_its_origin() {
    assert_eq!(
        header_by_request("authorization", "me:s3cret%40@", &[]),
        only_for_the_start_origin(&["Basic bWU6czNjcmV0QA=="])
    );
}

#[test]
fn a_wrong_header_is_refused_without_its_value() {
    let site = Site::start();
    let start = site.url("/").replace("//", "//me:s3cret@");
    for header in ["s3cret", "a b: s3cret", "a: s3cret\r\nb: 1", "Authorization: s3cret"] {
        let (code, _, error) = run("crawler", &[&start, "--header", header]);
        assert_eq!(code, 2, "{error}");
        assert!(error.contains("--header") && !error.contains("s3cret"), "{error}");
    }
    assert!(site.requests.lock().is_empty());
}

#[test]
fn cacert_trusts_a_private_certificate() {
    let (identity, runtime) = (Identity::generate(), tokio::runtime::Runtime::new().unwrap());
    let server = runtime.block_on(Server::https(&identity));
    let folder = TempDir::new().unwrap();
    let (start, file) = (server.url("/", &[]), path(&folder, "ca.pem"));
    let crawl_trusting = |pem: String| {
        std::fs::write(&file, pem).unwrap();
        run("crawler", &[&start, "--delay", "0", "--cacert", &file])
    };
    let stranger = Identity::generate().certificate_pem();
    let (code, _, errors) = crawl_trusting(stranger.clone() + &identity.certificate_pem());
    assert_eq!(code, 0, "{errors}");

    let (code, out, errors) = crawl_trusting(stranger);
    assert!(code == 1 && errors.contains("certificate"), "{errors}");
    assert!(!(out + &errors).contains("--ignore-robots"));

    let (code, _, errors) = crawl_trusting(identity.key_pem());
    assert!(code == 1 && errors.contains("it has no PEM certificate"), "{errors}");
}
