//! Whole exchanges. Each line of the input is a URL to visit, or a header of its response.
#![no_main]

use http::{HeaderMap, HeaderValue};
use shortbread::Context;
use url::Url;

libfuzzer_sys::fuzz_target!(|script: &[u8]| {
    let jar = shortbread_fuzz::jar()
        .max_cookies_per_host(3)
        .max_cookies_per_site(4)
        .max_cookies(5)
        .build();
    let (mut headers, mut context) = (HeaderMap::new(), Context::default());
    for line in script.split(|&byte| byte == b'\n') {
        let Some((kind, rest)) = line.split_first() else { continue };
        let url = Url::parse(&format!("https://{}", String::from_utf8_lossy(rest)));
        match (kind, HeaderValue::from_bytes(rest), url) {
            (b's', Ok(value), _) => drop(headers.append("set-cookie", value)),
            (b'd', Ok(value), _) => drop(headers.append("delete-cookie", value)),
            (b'c', Ok(value), _) => drop(headers.append("clear-site-data", value)),
            (b't', _, Ok(top_level)) => context = Context::subresource(&top_level),
            (b'u', _, Ok(url)) => {
                let report = jar.receive_with_report(&url, &std::mem::take(&mut headers), &context);
                assert!(report.to_string().is_ascii());
                let header = jar.cookie_header_in(&url, &context);
                let pairs = header
                    .map_or(0, |header| header.as_bytes().split(|&byte| byte == b';').count());
                assert_eq!(pairs, jar.explain_in(&url, &context).sent().count());
            }
            _ => {}
        }
    }
    shortbread_fuzz::check(&jar);
});
