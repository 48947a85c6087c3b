use std::error::Error;
use std::fmt;
use std::sync::Arc;

/// A stored jar could not use its store. The message names the store, and never its password.
#[derive(Clone, Debug)]
pub struct StoreError {
    store: Arc<str>,
    kind: StoreErrorKind,
    detail: Option<Detail>,
    response_arrived: bool,
    source: Option<Arc<dyn Error + Send + Sync>>,
}

/// The details of an error. They replace the kind's text in the message.
#[derive(Clone, Debug)]
pub enum Detail {
    /// The record of this site cannot be read.
    UnreadableSite(Arc<str>),
    /// The end of a sentence that starts with the store's name, including the remedy.
    Problem(Arc<str>),
}

impl StoreError {
    /// What went wrong.
    pub fn kind(&self) -> StoreErrorKind {
        self.kind
    }

    /// The store, as in `sqlite:cookies.db` or `redis://localhost:6379`.
    pub fn store(&self) -> &str {
        &self.store
    }

    /// The site whose stored cookies cannot be read, if that is what went wrong. The jar's other
    /// sites still work, and passing this to `clear_domain` removes it.
    ///
    /// | Call | What it does with such a site |
    /// |---|---|
    /// | A request to the site, `len`, `cookies`, or loading cookies for the site | Fails, and keeps the record |
    /// | `save` | Saves the other sites, and names this one in `SaveReport::unreadable_sites` |
    /// | `end_session`, `clear_created`, `remove_expired` | Does the other sites, and then fails |
    /// | `clear`, or `clear_domain` with the site's name | Removes the record |
    pub fn unreadable_site(&self) -> Option<&str> {
        match &self.detail {
            Some(Detail::UnreadableSite(site)) => Some(site),
            _ => None,
        }
    }

    /// Whether the HTTP server had already answered. If so, it has acted on the request, which may
    /// not be safe to retry, and the response's cookies may or may not be in the store.
    pub fn response_arrived(&self) -> bool {
        self.response_arrived
    }
}

/// Makes a [`StoreError`]. `store` must hold no password.
pub fn store_error(
    store: Arc<str>,
    kind: StoreErrorKind,
    detail: Option<Detail>,
    source: Option<Arc<dyn Error + Send + Sync>>,
) -> StoreError {
    StoreError { store, kind, detail, response_arrived: false, source }
}

/// Records that an error came after the HTTP server had answered.
pub fn after_response(error: StoreError) -> StoreError {
    StoreError { response_arrived: true, ..error }
}

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.response_arrived {
            f.write_str("the server answered, so do not send the request again blindly, but ")?;
        }
        write!(f, "the cookie store {} ", self.store)?;
        match &self.detail {
            None => f.write_str(self.kind.problem()),
            Some(Detail::Problem(problem)) => f.write_str(problem),
            Some(Detail::UnreadableSite(site)) => {
                let (record, other_remedy) = match self.kind {
                    StoreErrorKind::Newer => ("a newer shortbread's record", "upgrade, or "),
                    StoreErrorKind::Foreign => ("another program's data", ""),
                    _ => ("a damaged record", ""),
                };
                write!(
                    f,
                    "holds {record} for the site {site:?}; \
                     {other_remedy}remove it with `clear_domain({site:?})`"
                )
            }
        }
    }
}

impl Error for StoreError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(self.source.as_deref()?)
    }
}

/// What went wrong with a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StoreErrorKind {
    /// The address is malformed, or its back end is not compiled in.
    InvalidAddress,
    /// The store is down, busy or unreachable. The jar recovers by itself when the store does.
    Unavailable,
    /// The store did not answer in time. The jar recovers by itself when it does.
    TimedOut,
    /// The store refused the operation, as for a wrong password, a missing permission or a full
    /// disk.
    Rejected,
    /// The store's data is corrupt.
    Damaged,
    /// The store belongs to another program.
    Foreign,
    /// The store's format is from a later version.
    Newer,
}

impl StoreErrorKind {
    fn problem(self) -> &'static str {
        match self {
            StoreErrorKind::InvalidAddress => {
                "cannot be opened at that address; write it as sqlite:PATH (a plain path) or \
                 redis://HOST:PORT, with that feature turned on"
            }
            StoreErrorKind::Unavailable => "cannot be reached; check that it is up, then try again",
            StoreErrorKind::TimedOut => "did not answer in time; try again, or raise `timeout`",
            StoreErrorKind::Rejected => {
                "refused the operation; check its path or password, its permissions and its space"
            }
            StoreErrorKind::Damaged => "is damaged; restore it from a backup, or start a new one",
            StoreErrorKind::Foreign => "holds data that is not a shortbread jar; choose another",
            StoreErrorKind::Newer => "was written by a newer shortbread; upgrade to open it",
        }
    }
}
