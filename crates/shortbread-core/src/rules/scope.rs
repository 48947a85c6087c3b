//! A URL and its context, boiled down to the facts that the rules ask about.

use std::cell::OnceCell;

use super::access::{Access, Api, Channel};
use super::context::Context;
use super::partition::Partition;
use super::path;
use super::same_site::RequestKind;
use super::settings::Settings;
use super::target::Target;
use crate::host::public_suffix::SuffixList;

pub(crate) struct Scope<'a> {
    /// The registrable domain, or the host where it has none.
    pub(crate) site: &'a str,
    /// False for an IP address or a public suffix, whose cookies are all host-only.
    pub(crate) registrable: bool,
    pub(crate) access: Access<'a>,
    default_path: OnceCell<&'a str>,
}

impl<'a> Scope<'a> {
    #[inline(always)]
    pub(crate) fn new(
        target: &Target<'a>,
        context: &'a Context,
        api: Api,
        settings: &Settings,
        suffixes: &SuffixList,
    ) -> Scope<'a> {
        let domain = target.registrable_domain(suffixes);
        let own = Partition::new(target.https, domain.unwrap_or(target.host));
        let (top_level, cross_site) = match context.pages() {
            // A script runs in the page that the navigation ended on.
            Some((page, frames)) if api == Api::Http || context.subresource => {
                let top_level = Partition::around(own, page, frames, suffixes);
                (top_level, top_level != own)
            }
            _ => (own, false),
        };
        let third_party = cross_site && context.subresource;
        let channel = Channel {
            api,
            secure: settings.trust.covers(target),
            kind: RequestKind::of(cross_site, context),
            partitioned_only: third_party && settings.policy.block_third_party,
        };
        let partition = if third_party { top_level } else { own };
        let access = Access { host: target.host, path: target.path, partition, channel };
        Scope {
            site: own.site,
            registrable: domain.is_some(),
            access,
            default_path: OnceCell::new(),
        }
    }

    /// Found once, since a server picks both the length of the URL and the number of lines.
    pub(crate) fn default_path(&self) -> &'a str {
        self.default_path.get_or_init(|| path::default_for(self.access.path))
    }
}
