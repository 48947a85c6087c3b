//! Moves cookies between sites when the public suffix list changes (5.4.5 step 2).

use super::hosts::{Host, insert_snugly};
use super::{Operation, Site};
use crate::Cause;
use crate::cookie::Flags;
use crate::rules::partition;
use crate::rules::public_suffix::SuffixList;

impl Site {
    /// Empties the site. A cookie whose `Domain` or partition is no longer valid does not come out.
    pub(super) fn take_hosts(
        &mut self,
        suffixes: &SuffixList,
        op: &mut Operation<'_>,
    ) -> Vec<Host> {
        self.remove_expired(op);
        self.remove_where(Cause::Evicted, op, |cookie| {
            let key = String::from_utf8_lossy(cookie.partition());
            let spans_sites = !cookie.flags.contains(Flags::HOST_ONLY)
                && suffixes.registrable_domain(cookie.domain).is_none();
            spans_sites
                || (!key.is_empty() && partition::key_of(&key, suffixes).as_deref() != Ok(&key))
        });
        std::mem::replace(self, Site::new("")).hosts.list
    }

    pub(super) fn adopt_host(&mut self, host: Host, op: &mut Operation<'_>) {
        let (Ok(at) | Err(at)) = self.hosts.search(&host.name);
        let count = host.entries.len();
        self.len += count;
        self.weight += host.entries.iter().map(|entry| entry.weight()).sum::<usize>();
        insert_snugly(&mut self.hosts.list, at, host);
        (0..count).for_each(|index| self.note(at, index));
        // Sites may have merged.
        while self.len > op.limits.per_site {
            self.evict_one(op);
        }
    }
}
