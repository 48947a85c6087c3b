use std::fmt;

use super::owned::{Cookie, Quoted};
use super::refusal::{Blocked, Refusal};

/// What one response did to the jar. `Display` gives a line for each thing that happened.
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
    pub(crate) gave_way: Vec<Cookie>,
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

    /// The cookies that the jar's limits pushed out to make room.
    pub fn evicted(&self) -> &[Cookie] {
        &self.evicted
    }

    /// The [provisional](Cookie::provisional) cookies that the `Set-Cookie` lines replaced or
    /// removed.
    pub fn gave_way(&self) -> &[Cookie] {
        &self.gave_way
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_removal(f, "Delete-Cookie", self.delete_cookie())?;
        for line in &self.set_cookie {
            writeln!(f, "Set-Cookie {}: {}", Quoted(&line.name), line.outcome)?;
        }
        for cookie in &self.gave_way {
            writeln!(f, "the provisional {cookie} gave way")?;
        }
        write_removal(f, "Clear-Site-Data", self.clear_site_data())?;
        self.evicted.iter().try_for_each(|cookie| writeln!(f, "evicted {cookie}"))
    }
}

fn write_removal(
    f: &mut fmt::Formatter<'_>,
    header: &str,
    removal: Option<Result<&[Cookie], &Ignored>>,
) -> fmt::Result {
    match removal {
        None => Ok(()),
        Some(Err(why)) => writeln!(f, "{header}: ignored: {why}"),
        Some(Ok([])) => writeln!(f, "{header}: no cookie matched"),
        Some(Ok(removed)) => removed.iter().try_for_each(|c| writeln!(f, "{header}: removed {c}")),
    }
}

/// One `Set-Cookie` line of a [`Report`].
#[derive(Clone, PartialEq, Eq)]
pub struct SetCookieLine {
    pub(crate) name: Vec<u8>,
    pub(crate) outcome: Outcome,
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
}

impl fmt::Debug for SetCookieLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SetCookieLine")
            .field("name", &Quoted(&self.name))
            .field("outcome", &self.outcome)
            .finish()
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
    /// The jar's policy, or the URL, rules it out.
    #[error(transparent)]
    Blocked(#[from] Blocked),
    /// It came over an insecure channel.
    #[error("it came over an insecure channel; use https, or `trust_origin`")]
    InsecureChannel,
    /// It is not a Structured Field list.
    #[error("it is not a Structured Field list; send quoted names, as in \"a\", \"b\"")]
    Malformed,
}
