use http::HeaderName;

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
         it in the jar with `jar.paste(&url, header)`, which unlike `set_cookie` takes every pair"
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
    /// This version of reqwest does not show its settings in a way that the wrapper knows.
    #[error(
        "cannot read this reqwest version's settings, so cannot tell it is safe; update shortbread"
    )]
    UnknownSettings,
}
