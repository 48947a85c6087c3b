//! The public types for configuring redirects and for inspecting them.

use std::error::Error;
use std::iter::{Copied, Zip};
use std::{slice, vec};

use http::StatusCode;
use url::Url;

pub(crate) type BoxError = Box<dyn Error + Send + Sync>;

/// How many redirects the wrapper follows. The default is 10.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Redirects {
    pub(crate) limit: Option<usize>,
}

impl Redirects {
    /// Follows up to `max` redirects, then fails with [`TooManyRedirects`].
    pub fn limited(max: usize) -> Redirects {
        Redirects { limit: Some(max) }
    }

    /// Follows no redirects, and returns a redirect as the response.
    pub fn none() -> Redirects {
        Redirects { limit: None }
    }
}

impl Default for Redirects {
    fn default() -> Redirects {
        Redirects::limited(10)
    }
}

/// A redirect that has not been followed yet, for a
/// [redirect rule](crate::ClientOptions::redirect_rule) to decide on. Its methods are those of
/// reqwest's own `Attempt`.
#[derive(Debug)]
pub struct RedirectAttempt<'a> {
    pub(crate) status: StatusCode,
    pub(crate) url: &'a Url,
    pub(crate) previous: &'a [Url],
}

impl RedirectAttempt<'_> {
    /// The status of the redirect.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// The URL that the redirect leads to.
    pub fn url(&self) -> &Url {
        self.url
    }

    /// The URLs that were fetched so far, from the first to the one that returned this redirect.
    pub fn previous(&self) -> &[Url] {
        self.previous
    }

    /// Follows the redirect, if the limit allows.
    pub fn follow(self) -> RedirectAction {
        RedirectAction(Ok(true))
    }

    /// Returns the redirect itself as the response.
    pub fn stop(self) -> RedirectAction {
        RedirectAction(Ok(false))
    }

    /// Fails the request with a [`RedirectRefused`] whose source is `error`.
    pub fn error(self, error: impl Into<Box<dyn Error + Send + Sync>>) -> RedirectAction {
        RedirectAction(Err(error.into()))
    }
}

/// What a redirect rule decided. A [`RedirectAttempt`] makes one.
#[derive(Debug)]
pub struct RedirectAction(
    /// Whether to follow.
    pub(crate) Result<bool, BoxError>,
);

/// The redirects that led to a response. It is an extension of each response for which at least one
/// was followed.
///
/// # Examples
///
/// ```
/// # use shortbread_reqwest::RedirectChain;
/// fn print_chain(response: &reqwest::Response) {
///     let Some(chain) = response.extensions().get::<RedirectChain>() else { return };
///     for (url, status) in chain {
///         println!("{url} answered {status}");
///     }
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RedirectChain {
    pub(crate) urls: Vec<Url>,
    pub(crate) statuses: Vec<StatusCode>,
}

impl RedirectChain {
    /// Each URL that redirected, with its status, from the first. The response's own URL comes
    /// after the last of them.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&Url, StatusCode)> {
        self.into_iter()
    }
}

impl<'a> IntoIterator for &'a RedirectChain {
    type Item = (&'a Url, StatusCode);
    type IntoIter = Zip<slice::Iter<'a, Url>, Copied<slice::Iter<'a, StatusCode>>>;

    fn into_iter(self) -> Self::IntoIter {
        self.urls.iter().zip(self.statuses.iter().copied())
    }
}

impl IntoIterator for RedirectChain {
    type Item = (Url, StatusCode);
    type IntoIter = Zip<vec::IntoIter<Url>, vec::IntoIter<StatusCode>>;

    fn into_iter(self) -> Self::IntoIter {
        self.urls.into_iter().zip(self.statuses)
    }
}

/// The error for a chain of redirects that exceeds the limit.
///
/// It is inside an [`Error::Middleware`](crate::Error), and `is_redirect()` is false, since only
/// reqwest can make an error for which that is true.
///
/// # Examples
///
/// Look for it among the error's sources, which works even if other middleware has wrapped the error:
///
/// ```
/// # use shortbread_reqwest::TooManyRedirects;
/// fn is_a_loop(error: &(dyn std::error::Error + 'static)) -> bool {
///     std::iter::successors(Some(error), |error| error.source())
///         .any(|error| error.is::<TooManyRedirects>())
/// }
/// ```
#[derive(Clone, Debug, thiserror::Error)]
#[error("there were more than {limit} redirects; look for a loop, or raise the limit")]
pub struct TooManyRedirects {
    pub(crate) limit: usize,
    pub(crate) url: Url,
}

impl TooManyRedirects {
    /// The last URL that was fetched.
    pub fn url(&self) -> &Url {
        &self.url
    }
}

/// The error for a redirect that the redirect rule or `https_only` refused. The requests before it
/// were sent and answered. Its source is the reason. Find it in the same way as [`TooManyRedirects`].
#[derive(Debug, thiserror::Error)]
#[error("the redirect to {} was refused", .url.origin().ascii_serialization())]
pub struct RedirectRefused {
    pub(crate) url: Url,
    #[source]
    pub(crate) reason: BoxError,
}

impl RedirectRefused {
    /// The URL that the redirect would have led to. Nothing was sent there.
    pub fn url(&self) -> &Url {
        &self.url
    }
}
