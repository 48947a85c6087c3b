//! A `Cookie` header that someone copied out of a browser. It has names and values and nothing
//! else, so each cookie gets the attributes that send it back to where it was copied from.

use std::collections::HashMap;

use super::parse;
use crate::cookie::owned::Cookie;
use crate::cookie::prefix::Prefix;
use crate::cookie::refusal::Refusal;

/// A name and a value.
pub(crate) type Pair<'a> = (&'a [u8], &'a [u8]);

/// The pairs of one or more lines, each with or without its `Cookie:` label.
pub(crate) fn pairs(text: &[u8]) -> impl Iterator<Item = Pair<'_>> {
    lines(text).flatten().flat_map(pairs_in_header)
}

/// The pairs of what is known to be a `Cookie` header. A line break parts them too.
pub(crate) fn pairs_in_header(header: &[u8]) -> impl Iterator<Item = Pair<'_>> {
    let value = match split_label(header.trim_ascii_start()) {
        (label, value) if is_cookie(label) => value,
        _ => header,
    };
    let pairs = value.split(|&byte| matches!(byte, b';' | b'\n'));
    pairs.filter(|pair| !pair.trim_ascii().is_empty()).map(parse::split_pair)
}

/// The label, if any, of each line that was pasted along with the header and is no part of it.
pub(crate) fn other_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    lines(text).filter_map(Result::err)
}

/// Each line's cookies, or else its label. Beside a whole `Cookie:` line, one with no label is
/// something else too, such as `GET /?a=1 HTTP/1.1`.
fn lines(text: &[u8]) -> impl Iterator<Item = Result<&[u8], &[u8]>> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    let lines = text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
    let lines = lines.filter(|line| !line.is_empty()).map(split_label);
    let labelled = lines.clone().any(|(label, rest)| is_cookie(label) && !rest.is_empty());
    lines.map(move |(label, rest)| {
        if is_cookie(label) || (label.is_empty() && !labelled) { Ok(rest) } else { Err(label) }
    })
}

fn is_cookie(label: &[u8]) -> bool {
    label.eq_ignore_ascii_case(b"cookie")
}

/// A name such as `a:b` has a colon too, so any label but `Cookie` needs a space after it.
fn split_label(line: &[u8]) -> (&[u8], &[u8]) {
    let name_len = line.iter().take_while(|&&byte| byte.is_ascii_alphanumeric() || byte == b'-');
    match line.split_at(name_len.count()) {
        (label, [b':', rest @ ..])
            if matches!(rest, [] | [b' ' | b'\t', ..]) || is_cookie(label) =>
        {
            (label, rest)
        }
        _ => (b"", line),
    }
}

/// Where pasted cookies go.
#[derive(Clone, Copy)]
pub(crate) struct Destination<'a> {
    pub(crate) https: bool,
    pub(crate) host: &'a str,
    /// If the cookies are for every host of the site.
    pub(crate) site: Option<&'a str>,
}

/// A cookie for each pair, still to be checked as any inserted cookie is.
///
/// Of two values for one name, a browser sends the more specific first, so that one stands.
pub(crate) fn cookies<'a>(
    pairs: impl IntoIterator<Item = Pair<'a>>,
    to: Destination<'_>,
) -> impl Iterator<Item = (&'a [u8], Result<Cookie, Refusal>)> {
    let mut first_values = HashMap::new();
    pairs.into_iter().map(move |(name, value)| {
        let first = *first_values.entry(name).or_insert(value);
        (name, if first == value { Ok(cookie(name, value, to)) } else { Err(Refusal::Repeated) })
    })
}

fn cookie(name: &[u8], value: &[u8], to: Destination<'_>) -> Cookie {
    let prefix = Prefix::of(name);
    let site = to.site.filter(|_| !prefix.is_some_and(Prefix::needs_whole_host));
    Cookie::new(site.unwrap_or(to.host), name, value)
        .with_host_only(site.is_none())
        .with_secure(to.https || prefix.is_some())
        .with_http_only(prefix.is_some_and(Prefix::needs_http_only))
}
