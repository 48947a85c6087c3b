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

impl Access<'_> {
    /// The same request made by the top-level page itself, if only a frame makes it cross-site.
    pub(crate) fn without_frames(self) -> Option<Self> {
        let partition = Partition { cross_site_ancestor: false, ..self.partition };
        let channel =
            Channel { kind: RequestKind::SameSite, partitioned_only: false, ..self.channel };
        self.partition.cross_site_ancestor.then_some(Access { partition, channel, ..self })
    }
}
