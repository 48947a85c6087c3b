//! What a wrapped client does with each request: the reqwest client's settings and the wrapper's
//! options, checked against each other.

use std::time::Duration;

use http::HeaderMap;
use http::header::COOKIE;
use shortbread_core::AnyJar;
use shortbread_tower::CookieLayer;

use super::client_error::ClientError;
use super::client_options::{ClientOptions, Rule};
use super::client_settings::{ClientSettings, Policy};
use super::redirect::Redirects;
use super::replay::CREDENTIALS;

pub(crate) struct Setup {
    pub(crate) layer: CookieLayer<AnyJar>,
    /// `None` if redirects are off.
    pub(super) limit: Option<usize>,
    pub(super) rule: Option<Rule>,
    pub(super) credentials: HeaderMap,
    pub(super) referer: bool,
    // reqwest would start these two afresh on each hop.
    pub(super) timeout: Option<Duration>,
    pub(super) read_timeout: Option<Duration>,
}

impl Setup {
    /// `policy` is what the caller gave a builder, and `client` is as it will send each hop.
    pub(crate) fn new(
        jar: AnyJar,
        options: ClientOptions,
        policy: Policy,
        client: ClientSettings,
    ) -> Result<Setup, ClientError> {
        let limit = redirect_limit(policy, &options)?;
        let ClientOptions { rule, credentials, timeout, .. } = options;
        if client.policy != Policy::Set(Redirects::none()) {
            return Err(ClientError::FollowsRedirects);
        }
        if client.has_cookie_store {
            return Err(ClientError::HasCookieStore);
        }
        if client.default_headers.contains(&COOKIE) || credentials.contains_key(COOKIE) {
            return Err(ClientError::DefaultCookie);
        }
        let is_credential = |name: &_| CREDENTIALS.contains(name) || credentials.contains_key(name);
        if let (Some(header), Some(_)) =
            (client.default_headers.into_iter().find(is_credential), limit)
        {
            return Err(ClientError::DefaultCredential { header });
        }
        Ok(Setup {
            layer: CookieLayer::new(jar),
            limit,
            rule,
            credentials,
            referer: client.referer,
            timeout: timeout.or(client.timeout),
            read_timeout: client.read_timeout,
        })
    }
}

fn redirect_limit(policy: Policy, options: &ClientOptions) -> Result<Option<usize>, ClientError> {
    // Beside a limit for the wrapper, `Policy::none` only keeps reqwest out of the way, as it must on
    // a client that is already built.
    let builders = match policy {
        Policy::Custom => return Err(ClientError::CustomRedirectPolicy),
        Policy::Set(set) if set.limit.is_some() || options.redirects.is_none() => Some(set),
        Policy::Set(_) | Policy::Default => None,
    };
    // `None`, which is off, is the lowest.
    let lowest = builders.into_iter().chain(options.redirects).min_by_key(|each| each.limit);
    match lowest.unwrap_or_default().limit {
        None if options.rule.is_some() => Err(ClientError::UnusedRedirectRule),
        limit => Ok(limit),
    }
}
