//! The facts of a request that decide which cookies it may read and write.

use super::partition::Partition;
use super::same_site::RequestKind;

/// Who is using the jar.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Api {
    Http,
    /// The drafts' "non-HTTP API": `document.cookie`.
    Script,
}

/// The part of an [`Access`] that is not text.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Channel {
    pub(crate) api: Api,
    pub(crate) secure: bool,
    pub(crate) kind: RequestKind,
    /// This is a third party, and third parties are blocked.
    pub(crate) partitioned_only: bool,
}

/// Everything that decides which of a site's cookies a request may see.
#[derive(Clone, Copy)]
pub(crate) struct Access<'a> {
    pub(crate) host: &'a str,
    pub(crate) path: &'a str,
    pub(crate) partition: Partition<'a>,
    pub(crate) channel: Channel,
}
