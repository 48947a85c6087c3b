//! The configuration of a wrapped client: the reqwest client's settings and the wrapper's options,
//! checked against each other.

use std::time::Duration;

use http::header::{AUTHORIZATION, COOKIE, HOST, PROXY_AUTHORIZATION, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderName};
use shortbread_core::AnyJar;
use shortbread_tower::CookieLayer;

use super::client_options::{ClientOptions, RedirectRule};
use super::client_settings::{
    ClientSettings, RedirectPolicy, Setting, builder_reads_back, unreadable_settings,
};
use super::redirect::Redirects;

/// The headers that reqwest removes when a redirect leads to another origin.
pub(super) const CREDENTIAL_HEADERS: [HeaderName; 5] = [
    AUTHORIZATION,
    COOKIE,
    HeaderName::from_static("cookie2"),
    PROXY_AUTHORIZATION,
    WWW_AUTHENTICATE,
];

pub(crate) struct WrapperConfig {
    pub(crate) layer: CookieLayer<AnyJar>,
    /// `None` if redirects are off.
    pub(super) redirect_limit: Option<usize>,
    pub(super) redirect_rule: Option<RedirectRule>,
    pub(super) credentials: HeaderMap,
    pub(super) referer: bool,
    pub(super) has_default_host: bool,
    // reqwest would restart these two on each hop.
    pub(crate) timeout: Option<Duration>,
    pub(super) read_timeout: Option<Duration>,
    /// If so, reqwest does not know about the read timeout.
    pub(super) read_timeout_is_from_options: bool,
}

impl WrapperConfig {
    /// `builder` holds the settings of the caller's `ClientBuilder`, if the caller passed one.
    /// `client` holds those of the client that will send each hop.
    pub(crate) fn new(
        jar: AnyJar,
        options: ClientOptions,
        builder: Option<ClientSettings>,
        client: ClientSettings,
    ) -> Result<WrapperConfig, ClientError> {
        check_settings_are_known(&options, builder.as_ref(), &client)?;
        let policy = builder.as_ref().map_or(RedirectPolicy::Default, |builder| builder.policy);
        let redirect_limit = redirect_limit(policy, &options)?;
        if builder.is_none() && client.policy != RedirectPolicy::Explicit(Redirects::none()) {
            return Err(ClientError::FollowsRedirects);
        }
        if client.has_cookie_store {
            return Err(ClientError::HasCookieStore);
        }
        if client.default_headers.contains(&COOKIE) {
            return Err(ClientError::DefaultCookie);
        }
        let ClientOptions { redirect_rule, credentials, referer, timeout, read_timeout, .. } =
            options;
        let is_credential = |name: &&HeaderName| {
            CREDENTIAL_HEADERS.contains(name)
                || (credentials.contains_key(*name) && !is_never_secret(name))
        };
        if let (Some(header), Some(_)) =
            (client.default_headers.iter().find(is_credential), redirect_limit)
        {
            return Err(ClientError::DefaultCredential { header: header.clone() });
        }
        Ok(WrapperConfig {
            layer: CookieLayer::new(jar),
            redirect_limit,
            redirect_rule,
            credentials,
            referer: referer.unwrap_or(client.referer),
            has_default_host: client.default_headers.contains(&HOST),
            timeout: timeout.or(client.timeout),
            read_timeout: read_timeout.or(client.read_timeout),
            read_timeout_is_from_options: read_timeout.is_some(),
        })
    }
}

/// Fails if this version of reqwest hides a setting, and the options do not give it either.
fn check_settings_are_known(
    options: &ClientOptions,
    builder: Option<&ClientSettings>,
    client: &ClientSettings,
) -> Result<(), ClientError> {
    // The wrapper has just given a builder this policy.
    let reads_own_policy = client.policy == RedirectPolicy::Explicit(Redirects::none());
    let looks_as_expected = builder_reads_back()
        && !client.has_unknown_field
        && builder.is_none_or(|builder| !builder.has_unknown_field && reads_own_policy);
    if looks_as_expected {
        return Ok(());
    }
    for setting in unreadable_settings() {
        let is_known_anyway = match setting {
            // A built client might follow redirects itself, whatever the options say.
            Setting::Redirect => builder.is_some() && options.redirects.is_some(),
            Setting::Referer => options.referer.is_some(),
            Setting::Timeout => client.is_blocking || options.timeout.is_some(),
            Setting::ReadTimeout => client.is_blocking || options.read_timeout.is_some(),
            Setting::CookieStore | Setting::DefaultHeaders => false,
        };
        if !is_known_anyway {
            return Err(ClientError::UnknownSettings);
        }
    }
    Ok(())
}

/// Whether this is an everyday header that holds no secret. A program's default for it may follow
/// redirects anywhere, even if `default_credentials` overrides that default.
fn is_never_secret(name: &HeaderName) -> bool {
    const PREFIXES: [&str; 4] = ["accept", "content-", "sec-ch-", "sec-fetch-"];
    const NAMES: [&str; 14] = [
        "cache-control",
        "connection",
        "dnt",
        "host",
        "origin",
        "pragma",
        "priority",
        "range",
        "referer",
        "sec-gpc",
        "te",
        "upgrade-insecure-requests",
        "user-agent",
        "x-requested-with",
    ];
    let name = name.as_str();
    NAMES.contains(&name) || PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

/// Returns the lower of the builder's limit and the options' limit, or `None` if redirects are off.
fn redirect_limit(
    policy: RedirectPolicy,
    options: &ClientOptions,
) -> Result<Option<usize>, ClientError> {
    // If the options set a limit, `Policy::none` only means that reqwest must not follow redirects
    // itself, as it does on a built client.
    let from_builder = match policy {
        RedirectPolicy::Custom => return Err(ClientError::CustomRedirectPolicy),
        RedirectPolicy::Explicit(redirects)
            if redirects.limit.is_some() || options.redirects.is_none() =>
        {
            Some(redirects)
        }
        RedirectPolicy::Explicit(_) | RedirectPolicy::Default => None,
    };
    // `None` sorts before any limit.
    let lowest = from_builder.into_iter().chain(options.redirects).min_by_key(|each| each.limit);
    match lowest.unwrap_or_default().limit {
        None if options.redirect_rule.is_some() => Err(ClientError::UnusedRedirectRule),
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
        "the redirect rule would never run; remove it, or remove `Redirects::none` or `Policy::none`"
    )]
    UnusedRedirectRule,
    /// The client has a cookie store of its own.
    #[error(
        "this client has a cookie store of its own, which would bring deleted cookies back; \
         drop `cookie_store(true)` or `cookie_provider`"
    )]
    HasCookieStore,
    /// The client already has a jar.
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
    /// The wrapper cannot read a setting that it needs from this version of reqwest. The message
    /// names the setting, and says what to do.
    #[error(
        "cannot read this reqwest version's {}; update shortbread, or pin `reqwest = \"={}\"`",
        describe_unreadable_settings(),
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

/// The latest version of reqwest whose settings the wrapper is known to read.
const KNOWN_REQWEST: &str = "0.13.5";

fn describe_unreadable_settings() -> String {
    let advice = |setting: &Setting| match setting {
        Setting::Redirect => {
            "`redirect` (wrap a builder that has no policy, and set it with \
             `ClientOptions::redirects`)"
        }
        Setting::Referer => "`referer` (set it with `ClientOptions::referer`)",
        Setting::Timeout => {
            "`timeout` (set it with `ClientOptions::timeout`, as `Duration::MAX` for none)"
        }
        Setting::ReadTimeout => {
            "`read_timeout` (set it with `ClientOptions::read_timeout`, as `Duration::MAX` for none)"
        }
        Setting::CookieStore => "`cookie_store` (which no `ClientOptions` can replace)",
        Setting::DefaultHeaders => "`default_headers` (which no `ClientOptions` can replace)",
    };
    let named: Vec<_> = unreadable_settings().iter().map(advice).collect();
    if named.is_empty() { "settings".into() } else { named.join(", ") }
}
