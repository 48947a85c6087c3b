//! What a wrapped client does with each request: the reqwest client's settings and the wrapper's
//! options, checked against each other.

use std::time::Duration;

use http::header::{COOKIE, USER_AGENT};
use http::{HeaderMap, HeaderName};
use shortbread_core::AnyJar;
use shortbread_tower::CookieLayer;

use super::client_options::{ClientOptions, Rule};
use super::client_settings::{ClientSettings, Policy, Setting, unreadable};
use super::redirect::Redirects;
use super::replay::CREDENTIALS;

pub(crate) struct Setup {
    pub(super) layer: CookieLayer<AnyJar>,
    /// `None` if redirects are off.
    pub(super) limit: Option<usize>,
    pub(super) rule: Option<Rule>,
    pub(super) credentials: HeaderMap,
    pub(super) referer: bool,
    // reqwest would start these two afresh on each hop.
    pub(super) timeout: Option<Duration>,
    pub(super) read_timeout: Option<Duration>,
    pub(super) read_timeout_is_stated: bool,
}

impl Setup {
    /// `builder` is as the caller gave it, if it was one, and `client` is as it will send each hop.
    pub(crate) fn new(
        jar: AnyJar,
        options: ClientOptions,
        builder: Option<ClientSettings>,
        client: ClientSettings,
    ) -> Result<Setup, ClientError> {
        let is_stated = |setting: &Setting| match setting {
            // On a built client it is a danger, whatever the options say.
            Setting::Redirect => builder.is_some() && options.redirects.is_some(),
            Setting::Referer => options.referer.is_some(),
            Setting::Timeout => client.is_blocking || options.timeout.is_some(),
            Setting::ReadTimeout => client.is_blocking || options.read_timeout.is_some(),
            Setting::CookieStore | Setting::DefaultHeaders => false,
        };
        let meets_unknown = builder.iter().chain([&client]).any(|it| it.has_unknown_field);
        if meets_unknown && !unreadable().iter().all(is_stated) {
            return Err(ClientError::UnknownSettings);
        }
        let limit =
            redirect_limit(builder.as_ref().map_or(Policy::Default, |it| it.policy), &options)?;
        if builder.is_none() && client.policy != Policy::Set(Redirects::none()) {
            return Err(ClientError::FollowsRedirects);
        }
        if client.has_cookie_store {
            return Err(ClientError::HasCookieStore);
        }
        if client.default_headers.contains(&COOKIE) {
            return Err(ClientError::DefaultCookie);
        }
        let ClientOptions { rule, credentials, referer, timeout, read_timeout, .. } = options;
        let is_credential = |name: &HeaderName| {
            // Nearly every client has defaults for these, and they are no secret.
            let is_public = name == USER_AGENT || name.as_str().starts_with("accept");
            CREDENTIALS.contains(name) || (credentials.contains_key(name) && !is_public)
        };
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
            referer: referer.unwrap_or(client.referer),
            timeout: timeout.or(client.timeout),
            read_timeout: read_timeout.or(client.read_timeout),
            read_timeout_is_stated: read_timeout.is_some(),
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

/// Why a reqwest client could not be wrapped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// reqwest could not build the client.
    #[error("reqwest could not build the client")]
    Build(#[source] reqwest::Error),
    /// The built client follows redirects by itself.
    #[error(
        "this client follows redirects by itself, which would hide hops from the jar and leak \
         cookies; call `with_cookies` on the ClientBuilder, or build the client with \
         `.redirect(reqwest::redirect::Policy::none())`"
    )]
    FollowsRedirects,
    /// The builder has a custom redirect policy, which only reqwest can run.
    #[error(
        "a custom redirect policy cannot run outside reqwest; move its closure to \
         `ClientOptions::redirect_rule`, or use `Policy::limited` or `Policy::none`"
    )]
    CustomRedirectPolicy,
    /// There is a redirect rule, but redirects are off.
    #[error(
        "the redirect rule would never be asked; drop it, or drop `Redirects::none` or `Policy::none`"
    )]
    UnusedRedirectRule,
    /// The client has a cookie store of its own.
    #[error(
        "this client has a cookie store of its own, which would bring deleted cookies back; \
         drop `cookie_store(true)` or `cookie_provider`"
    )]
    HasCookieStore,
    /// The client has been given a jar already.
    #[error(
        "this client has a jar already, and two would mix their cookies; use `cookie_jar` on each \
         request, or build the reqwest client first and wrap a clone of it for each jar, all with \
         the same `ClientOptions` (`Redirects::none()` there keeps redirects off)"
    )]
    HasJar,
    /// The client's default headers hold a `Cookie`.
    #[error(
        "a default Cookie header would go to every origin, and the jar's would replace it; put \
         it in the jar with `jar.paste(&url, header)`, which unlike `set_cookie` takes every pair, \
         or send it beside the jar's cookies with `ClientOptions::default_credentials`"
    )]
    DefaultCookie,
    /// The client's default headers hold a credential, which would follow redirects anywhere.
    #[error(
        "a default {header} header would follow redirects to other origins; move it to \
         `ClientOptions::default_credentials`, which unlike `with_init` covers `execute` too"
    )]
    #[non_exhaustive]
    DefaultCredential {
        /// The header's name.
        header: HeaderName,
    },
    /// This version of reqwest does not show a setting that the wrapper needs, under the name that
    /// it knows. The message names the setting, and how to go on.
    #[error(
        "cannot read this reqwest version's {}; update shortbread, or pin `reqwest = \"={}\"`",
        unreadable_settings(),
        KNOWN_REQWEST
    )]
    UnknownSettings,
    /// A blocking client was given an option that only an async one can honour.
    #[error("`ClientOptions::{option}` needs an async client")]
    #[non_exhaustive]
    AsyncOnly {
        /// The option's name.
        option: &'static str,
    },
}

/// The latest release that the wrapper is known to read.
const KNOWN_REQWEST: &str = "0.13.5";

fn unreadable_settings() -> String {
    let advice = |setting: &Setting| match setting {
        Setting::Redirect => {
            "`redirect` (wrap a builder that has no policy, and state it with \
             `ClientOptions::redirects`)"
        }
        Setting::Referer => "`referer` (state it with `ClientOptions::referer`)",
        Setting::Timeout => {
            "`timeout` (state it with `ClientOptions::timeout`, as `Duration::MAX` for none)"
        }
        Setting::ReadTimeout => {
            "`read_timeout` (state it with `ClientOptions::read_timeout`, as `Duration::MAX` for none)"
        }
        Setting::CookieStore => "`cookie_store` (which no `ClientOptions` can state)",
        Setting::DefaultHeaders => "`default_headers` (which no `ClientOptions` can state)",
    };
    let named: Vec<_> = unreadable().iter().map(advice).collect();
    if named.is_empty() { "settings".into() } else { named.join(", ") }
}
