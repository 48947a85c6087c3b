//! The `Delete-Cookie` header (draft-deletecookie-weiss-http).

use std::collections::HashSet;

use http::HeaderMap;
use sfv::{List, ListEntry, Parser};

use super::{non_http, policy, retrieve};
use crate::Ignored;
use crate::scope::Access;
use crate::storage::Stored;

pub(crate) const DELETE_COOKIE: &str = "delete-cookie";

/// The names that a response asks to delete.
pub(crate) struct Names(HashSet<Vec<u8>>);

impl Names {
    /// All the lines form one list, in which only Strings count.
    pub(crate) fn parse(headers: &HeaderMap) -> Result<Names, Ignored> {
        let lines: Vec<_> = headers.get_all(DELETE_COOKIE).iter().map(AsRef::as_ref).collect();
        let field = lines.join(&b", "[..]);
        let list: List = Parser::new(&field).parse().map_err(|_| Ignored::Malformed)?;
        let names = list.iter().filter_map(|member| match member {
            ListEntry::Item(item) => Some(item.bare_item.as_string()?.as_str().into()),
            ListEntry::InnerList(_) => None,
        });
        Ok(Names(names.collect()))
    }

    /// The path plays no part. Beyond that, a server deletes only what it could have set.
    pub(crate) fn delete(&self, cookie: Stored<'_>, access: &Access<'_>) -> bool {
        let channel = access.channel;
        retrieve::check_host(cookie, access.host).is_ok()
            && self.0.contains(cookie.name())
            && non_http::check_write(channel.api, cookie.flags).is_ok()
            && channel.reach.may_set(cookie.flags.same_site())
            && access.partition.sees(cookie.partition())
            && policy::check_party(channel, !cookie.partition().is_empty()).is_ok()
    }
}
