//! The headers that go to the start URLs' origins and nowhere else: `--header`, and a URL's password.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::AUTHORIZATION;
use http::{Extensions, HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode_str;
use reqwest::{Request, Response};
use reqwest_middleware::{Middleware, Next};
use url::{Origin, Url};

use crate::options::Options;
use crate::scope::site_of;
use crate::words::is_listed;

/// Any other header may be a credential, as `X-Api-Key` and `Remote-User` are.
const ORDINARY_HEADERS: &str = "accept accept-charset accept-encoding accept-language \
    cache-control dnt from host origin pragma referer user-agent";

/// The middleware that adds them. It runs on each hop, so a redirect cannot take them elsewhere.
#[derive(Clone)]
pub struct StartHeaders {
    by_origin: Arc<HashMap<Origin, HeaderMap>>,
    sites_with_credentials: HashSet<String>,
}

impl StartHeaders {
    /// The error is a mistake in the command line. It does not repeat the value, which may be secret.
    pub fn new(options: &Options) -> Result<StartHeaders, &'static str> {
        let mut given = HeaderMap::new();
        for line in &options.header {
            let (name, value) = parse(line).ok_or("give each --header as 'Name: value'")?;
            given.try_append(name, value).map_err(|_| "there are too many --header flags")?;
        }
        let mut by_origin = HashMap::new();
        let mut sites_with_credentials = HashSet::new();
        for url in &options.urls {
            let headers = by_origin.entry(url.origin()).or_insert_with(|| given.clone());
            if let Some(authorization) = basic_authorization(url) {
                if given.contains_key(AUTHORIZATION) {
                    return Err("give a user in the URL or an Authorization --header, not both");
                }
                headers.entry(AUTHORIZATION).or_insert(authorization);
            }
            if headers.keys().any(|name| !is_listed(ORDINARY_HEADERS, name.as_str())) {
                sites_with_credentials.insert(site_of(url).to_owned());
            }
        }
        Ok(StartHeaders { by_origin: Arc::new(by_origin), sites_with_credentials })
    }

    pub fn sites_with_credentials(&self) -> &HashSet<String> {
        &self.sites_with_credentials
    }
}

#[async_trait::async_trait]
impl Middleware for StartHeaders {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> reqwest_middleware::Result<Response> {
        if let Some(headers) = self.by_origin.get(&request.url().origin()) {
            let mut headers = headers.clone();
            // Two start URLs of one origin may name different users.
            if request.headers().contains_key(AUTHORIZATION) {
                headers.remove(AUTHORIZATION);
            }
            request.headers_mut().extend(headers);
        }
        next.run(request, extensions).await
    }
}

fn parse(line: &str) -> Option<(HeaderName, HeaderValue)> {
    let (name, value) = line.split_once(':')?;
    Some((name.parse().ok()?, sensitive(value.trim())?))
}

fn basic_authorization(url: &Url) -> Option<HeaderValue> {
    if url.username().is_empty() && url.password().is_none() {
        return None;
    }
    let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    let pair: Vec<u8> = percent_decode_str(&pair).collect();
    sensitive(&format!("Basic {}", BASE64_STANDARD.encode(pair)))
}

fn sensitive(value: &str) -> Option<HeaderValue> {
    let mut value = HeaderValue::from_str(value).ok()?;
    value.set_sensitive(true);
    Some(value)
}
