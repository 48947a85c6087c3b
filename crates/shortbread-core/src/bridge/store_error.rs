use std::error::Error;
use std::fmt;
use std::sync::Arc;

/// A stored jar could not use its store. The message names the store, and never its password.
#[derive(Clone, Debug)]
pub struct StoreError {
    store: Arc<str>,
    kind: StoreErrorKind,
    response_arrived: bool,
    source: Option<Arc<dyn Error + Send + Sync>>,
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

    /// Whether the server had already answered. If so it has acted on the request, which should
    /// not be sent again blindly, and the response's cookies may or may not be in the store.
    pub fn response_arrived(&self) -> bool {
        self.response_arrived
    }
}

/// Makes a [`StoreError`]. `store` must hold no password.
pub fn store_error(
    store: Arc<str>,
    kind: StoreErrorKind,
    source: Option<Box<dyn Error + Send + Sync>>,
) -> StoreError {
    StoreError { store, kind, response_arrived: false, source: source.map(Arc::from) }
}

/// Marks an error as having come after the server acted.
pub fn after_response(error: StoreError) -> StoreError {
    StoreError { response_arrived: true, ..error }
}

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.response_arrived {
            f.write_str("the server answered, so do not send the request again blindly, but ")?;
        }
        let problem = match self.kind {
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
        };
        write!(f, "the cookie store {} {problem}", self.store)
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
    /// The store is down, busy or out of reach. The jar recovers by itself when it is back.
    Unavailable,
    /// The store did not answer in time. The jar recovers by itself when it does.
    TimedOut,
    /// The store said no: a wrong password, no permission, no space.
    Rejected,
    /// The store's data is corrupt.
    Damaged,
    /// The store belongs to another program.
    Foreign,
    /// The store's format is from a later version.
    Newer,
}
