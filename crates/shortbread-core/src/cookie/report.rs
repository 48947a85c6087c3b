use std::fmt;
use std::sync::Arc;

use super::owned::{Cookie, Quoted};
use super::refusal::{Blocked, InsecureOrigin, Refusal};

/// What one response did to the jar. `Display` gives a line for each thing that happened.
///
/// # Examples
///
/// ```
/// # use shortbread_core::{Context, Jar};
/// let mut headers = http::HeaderMap::new();
/// headers.append("set-cookie", "__Host-id=1; Secure".parse()?);
/// let url = "https://example.com/".parse()?;
/// let report = Jar::new().receive_with_report(&url, &headers, &Context::default());
/// assert_eq!(
///     report.to_string(),
///     "Set-Cookie \"__Host-id\": refused: its name starts with __Host-, \
///      which needs Secure, Path=/ and no Domain\n",
/// );
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    pub(crate) delete_cookie: Option<Result<Vec<Cookie>, Ignored>>,
    pub(crate) set_cookie: Vec<SetCookieLine>,
    pub(crate) clear_site_data: Option<Result<Vec<Cookie>, Ignored>>,
    pub(crate) evicted: Vec<Cookie>,
    pub(crate) superseded: Vec<Cookie>,
    /// Set if something was refused or ignored for coming over an insecure channel.
    pub(crate) insecure_origin: InsecureOrigin,
}

impl Report {
    /// What `Delete-Cookie` removed, or why it was ignored. `None` if there was no such header.
    pub fn delete_cookie(&self) -> Option<Result<&[Cookie], &Ignored>> {
        self.delete_cookie.as_ref().map(Result::as_deref)
    }

    /// What each `Set-Cookie` line did, in order.
    pub fn set_cookie(&self) -> &[SetCookieLine] {
        &self.set_cookie
    }

    /// What `Clear-Site-Data` removed, or why it was ignored. `None` if no such header asked for
    /// cookies.
    pub fn clear_site_data(&self) -> Option<Result<&[Cookie], &Ignored>> {
        self.clear_site_data.as_ref().map(Result::as_deref)
    }

    /// The cookies that were evicted to keep the jar within its limits.
    pub fn evicted(&self) -> &[Cookie] {
        &self.evicted
    }

    /// The [provisional](Cookie::provisional) cookies that the `Set-Cookie` lines replaced or
    /// removed.
    pub fn gave_way(&self) -> &[Cookie] {
        &self.superseded
    }

    pub(crate) fn blames_insecure_channel(&self) -> bool {
        let refused = Outcome::Refused(Refusal::InsecureChannel);
        self.set_cookie.iter().any(|line| line.outcome == refused)
            || [self.delete_cookie(), self.clear_site_data()]
                .contains(&Some(Err(&Ignored::InsecureChannel)))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let origin = &self.insecure_origin;
        write_removal(f, "Delete-Cookie", self.delete_cookie(), origin)?;
        for line in &self.set_cookie {
            match line.outcome {
                Outcome::Refused(Refusal::InsecureChannel) => writeln!(f, "{line}{origin}")?,
                _ => writeln!(f, "{line}")?,
            }
        }
        for cookie in &self.superseded {
            writeln!(f, "superseded the provisional {cookie}")?;
        }
        write_removal(f, "Clear-Site-Data", self.clear_site_data(), origin)?;
        self.evicted.iter().try_for_each(|cookie| writeln!(f, "evicted {cookie}"))
    }
}

fn write_removal(
    f: &mut fmt::Formatter<'_>,
    header: &str,
    removal: Option<Result<&[Cookie], &Ignored>>,
    origin: &InsecureOrigin,
) -> fmt::Result {
    match removal {
        None => Ok(()),
        Some(Err(why @ Ignored::InsecureChannel)) => {
            writeln!(f, "{header}: ignored: {why}{origin}")
        }
        Some(Err(why)) => writeln!(f, "{header}: ignored: {why}"),
        Some(Ok([])) => writeln!(f, "{header}: no cookie matched"),
        Some(Ok(removed)) => removed.iter().try_for_each(|c| writeln!(f, "{header}: removed {c}")),
    }
}

/// One `Set-Cookie` line of a [`Report`]. `Display` gives the cookie's name and the outcome.
///
/// # Examples
///
/// ```
/// # use shortbread_core::{Context, Jar};
/// let mut headers = http::HeaderMap::new();
/// headers.append("set-cookie", "sid=42; Domain=example.com".parse()?);
/// let url = "https://www.example.com/shop/cart".parse()?;
/// let report = Jar::new().receive_with_report(&url, &headers, &Context::default());
/// let line = &report.set_cookie()[0];
/// assert_eq!((line.domain(), line.path()), (Some("example.com"), Some("/shop")));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct SetCookieLine {
    pub(crate) name: Vec<u8>,
    pub(crate) outcome: Outcome,
    /// Set if correcting it decided whether the cookie had expired.
    pub(crate) clock_skew: Option<ClockSkew>,
    /// `None` if the line was refused.
    pub(crate) scope: Option<CookieScope>,
}

/// Where a cookie is sent, with the defaults from the request's URL filled in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct CookieScope {
    pub(crate) domain: String,
    pub(crate) host_only: bool,
    pub(crate) path: Arc<str>,
}

impl SetCookieLine {
    /// The cookie's name. It is empty for a nameless cookie.
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// What the line did.
    pub fn outcome(&self) -> &Outcome {
        &self.outcome
    }

    /// The host or domain of the cookie that the line set or expired, with no leading dot. `None`
    /// if the line was refused.
    pub fn domain(&self) -> Option<&str> {
        Some(&self.scope.as_ref()?.domain)
    }

    /// Whether that cookie is sent only to its own host, and not to subdomains. `None` if the line
    /// was refused.
    pub fn host_only(&self) -> Option<bool> {
        Some(self.scope.as_ref()?.host_only)
    }

    /// That cookie's path: the line's `Path`, or else the URL's default path. `None` if the line was
    /// refused.
    pub fn path(&self) -> Option<&str> {
        Some(&self.scope.as_ref()?.path)
    }
}

impl fmt::Display for SetCookieLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Set-Cookie {}: {}", Quoted(&self.name), self.outcome)?;
        match self.clock_skew {
            Some(skew) => write!(f, "; {skew}"),
            None => Ok(()),
        }
    }
}

impl fmt::Debug for SetCookieLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SetCookieLine")
            .field("name", &Quoted(&self.name))
            .field("outcome", &self.outcome)
            .field("clock_skew", &self.clock_skew)
            .field("scope", &self.scope)
            .finish()
    }
}

/// How far a response's `Date` is from the jar's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ClockSkew {
    pub(crate) seconds_ahead: i64,
}

impl fmt::Display for ClockSkew {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let direction = if self.seconds_ahead < 0 { "behind" } else { "ahead" };
        write!(
            f,
            "Expires was corrected for clock skew, as the server's Date is {} s {direction}",
            self.seconds_ahead.abs()
        )
    }
}

/// What a `Set-Cookie` line did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It stored a new cookie.
    Stored,
    /// It replaced a cookie.
    Replaced,
    /// Its expiry was in the past, and it removed a cookie.
    Expired,
    /// Its expiry was in the past, but no cookie has that name, domain and path.
    NothingToExpire,
    /// It was refused.
    Refused(Refusal),
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Outcome::Stored => f.write_str("stored"),
            Outcome::Replaced => f.write_str("replaced"),
            Outcome::Expired => f.write_str("expired"),
            Outcome::NothingToExpire => {
                f.write_str("already expired, and no cookie has that name, domain and path")
            }
            Outcome::Refused(why) => write!(f, "refused: {why}"),
        }
    }
}

/// Why a `Delete-Cookie` or `Clear-Site-Data` header did nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Ignored {
    /// The jar's policy blocks it, or the URL cannot have cookies.
    #[error(transparent)]
    Blocked(#[from] Blocked),
    /// It came over an insecure channel.
    #[error("it came over an insecure channel; use https, or `trust_origin`")]
    InsecureChannel,
    /// It is not a Structured Field list.
    #[error("it is not a Structured Field list; send quoted names, as in \"a\", \"b\"")]
    Malformed,
}
