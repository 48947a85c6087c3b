//! Which channels are secure. The draft leaves it to us (5.5.1).

use url::Url;

use super::target::Target;
use crate::host::domain;

#[derive(Clone)]
pub(crate) struct Trust {
    pub(crate) loopback: bool,
    pub(crate) origins: Vec<Url>,
}

impl Default for Trust {
    fn default() -> Trust {
        Trust { loopback: true, origins: Vec::new() }
    }
}

impl Trust {
    #[inline(always)]
    pub(crate) fn covers(&self, target: &Target<'_>) -> bool {
        target.https || self.covers_plain_text(target)
    }

    fn covers_plain_text(&self, target: &Target<'_>) -> bool {
        let address = |target: &Target<'_>| (target.https, target.port.unwrap_or(80));
        let mut origins = self.origins.iter().filter_map(Target::of_url);
        (self.loopback && is_loopback(target))
            || origins
                .any(|origin| origin.host == target.host && address(&origin) == address(target))
    }
}

fn is_loopback(&Target { host, is_ip_address, .. }: &Target<'_>) -> bool {
    if is_ip_address {
        host.starts_with("127.") || host == "[::1]"
    } else {
        domain::matches(host.strip_suffix('.').unwrap_or(host), "localhost")
    }
}
