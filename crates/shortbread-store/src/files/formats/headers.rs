//! Pasted `Cookie` and `Set-Cookie` headers, with or without their labels, alone or among the other
//! headers of a request or a response.

use http::header::SET_COOKIE;
use shortbread_core::bridge::files as bridge;
use shortbread_core::{Context, Refusal};
use url::Url;

use crate::files::error::{FileError, FileErrorKind};
use crate::files::report::{Position, Skip};
use crate::files::shared::replay::{Replay, Sent};
use crate::files::shared::row::{self, Rows};
use crate::files::shared::text;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Cookie,
    SetCookie,
    /// Another header, or the first line of a request or a response.
    OtherHeader,
    Unknown,
}

pub(crate) fn recognises(text: &[u8]) -> bool {
    // A line of a web page or of a program can look like a pair.
    let markup = text.trim_ascii_start().starts_with(b"<") && !text.starts_with(b"< ");
    let starts_with_pairs = text::content_lines(text).next().is_some_and(|l| has_pairs(l.text));
    !markup
        && !text.contains(&0)
        && (starts_with_pairs || text::content_lines(text).any(|l| labelled(l.text).is_some()))
}

pub(crate) fn read(text: &[u8], rows: &mut Rows<'_>) -> Result<(), FileError> {
    if lines(text).any(|(_, kind, _)| kind == Kind::SetCookie) {
        replay(text, Replay::new(rows))?;
        return rows.check_some_are_cookies();
    }
    let url = rows.url.ok_or(FileErrorKind::NoHost)?;
    let mut pairs = Vec::new();
    for (position, kind, value) in lines(text) {
        match kind {
            Kind::Cookie => row::add_pairs(&mut pairs, position, value)?,
            Kind::Unknown => rows.push(position, Err(Skip::NotACookie))?,
            Kind::SetCookie | Kind::OtherHeader => {}
        }
    }
    rows.push_pasted(url, &pairs)
}

/// A later line may replace or delete what an earlier one set.
fn replay(text: &[u8], mut replay: Replay<'_, '_>) -> Result<(), FileError> {
    let given = replay.rows.url;
    replay.advance_to(replay.rows.now);
    for (position, kind, value) in lines(text) {
        let named = || (kind == Kind::SetCookie).then(|| url_of_domain(value)).flatten();
        let skip = match (kind, given.cloned().or_else(named)) {
            (Kind::OtherHeader, _) => continue,
            (Kind::Unknown, _) => Skip::NotACookie,
            (_, None) => Skip::NoHost,
            (Kind::Cookie, Some(url)) => {
                let mut pairs = Vec::new();
                row::add_pairs(&mut pairs, position, value)?;
                let sent = pairs.into_iter().map(|(_, pair)| Sent { pair, described: None });
                replay.request(position, &url, sent.collect())?;
                continue;
            }
            (Kind::SetCookie, Some(url)) => {
                match replay.response(position, &url, &Context::default(), [(SET_COOKIE, value)])? {
                    0 => continue,
                    _ => Skip::Refused(Refusal::Expired),
                }
            }
        };
        replay.rows.push(position, Err(skip))?;
    }
    replay.finish()
}

/// A URL that could have sent this line, if it has a `Domain`.
fn url_of_domain(line: &[u8]) -> Option<Url> {
    let domain = std::str::from_utf8(bridge::domain_in_line(line)?).ok()?;
    row::web_address(&format!("https://{}/", domain.trim_start_matches('.')))
}

/// Each line's kind, and its text after any label.
fn lines(text: &[u8]) -> impl Iterator<Item = (Position, Kind, &[u8])> {
    // Chrome's list of headers is copied with each name and each value on a line of its own.
    let label_alone = |line| labelled(line).filter(|(_, value)| value.is_empty());
    let in_turns = text::content_lines(text).any(|line| label_alone(line.text).is_some());
    let mut announced = None;
    text::content_lines(text).map(move |line| {
        let previous = std::mem::replace(&mut announced, label_alone(line.text));
        let (kind, value) = match (labelled(line.text), previous) {
            (Some((_, [])), _) => (Kind::OtherHeader, line.text),
            (Some(header), _) => header,
            (None, Some((kind, _))) => (kind, line.text),
            (None, None) if in_turns => (Kind::OtherHeader, line.text),
            (None, None) => (unlabelled(unquoted(line.text)), unquoted(line.text)),
        };
        (Position::Line(line.number), kind, value)
    })
}

fn labelled(line: &[u8]) -> Option<(Kind, &[u8])> {
    let line = unquoted(without_arrow(line));
    let (kind, rest) = (text::after(line, "cookie").map(|rest| (Kind::Cookie, rest)))
        .or_else(|| text::after(line, "set-cookie").map(|rest| (Kind::SetCookie, rest)))?;
    match (rest, rest.trim_ascii_start()) {
        (_, [b':', value @ ..]) | ([] | [b'\t', ..], value) => Some((kind, unquoted(value))),
        _ => None,
    }
}

fn unlabelled(line: &[u8]) -> Kind {
    let bare = without_arrow(line);
    let name = bare.strip_prefix(b":").unwrap_or(bare);
    let is_header = name.iter().find(|byte| !is_in_name(byte)) == Some(&b':');
    match () {
        () if is_header || bare.is_empty() || text::contains(bare, "HTTP/") => Kind::OtherHeader,
        () if !has_pairs(line) => Kind::Unknown,
        () if has_attributes(line) => Kind::SetCookie,
        () => Kind::Cookie,
    }
}

/// Whether the line starts with `name=`, or does so after a cookie with no name.
fn has_pairs(line: &[u8]) -> bool {
    let mut pairs = unquoted(line).split(|&byte| byte == b';').map(<[u8]>::trim_ascii);
    let ends_name = |pair: &[u8]| pair.iter().find(|byte| !is_in_name(byte)).copied();
    match pairs.next().map(ends_name) {
        Some(None) => pairs.next().and_then(ends_name) == Some(b'='),
        first => first == Some(Some(b'=')) && !line.starts_with(b"="),
    }
}

fn is_in_name(byte: &u8) -> bool {
    !byte.is_ascii() || (byte.is_ascii_graphic() && !b"=:;\"'(){}<>,".contains(byte))
}

/// Tells `a=1; Path=/` from `a=1; b=2`. One cookie among others may well be called `domain`.
fn has_attributes(line: &[u8]) -> bool {
    let among = |names: &[&str], word: &[u8]| {
        names.iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
    };
    let is_flag = |(name, value): row::Pair<'_>| {
        name.is_empty() && among(&["secure", "httponly", "partitioned"], value)
    };
    let is_attribute = |(name, _): row::Pair<'_>| {
        among(&["domain", "path", "expires", "max-age", "samesite", "priority"], name)
    };
    let rest = || bridge::pasted_pairs(line).skip(1);
    rest().any(is_flag) || (rest().next().is_some() && rest().all(is_attribute))
}

/// `curl -v` marks what it sends and what it gets.
fn without_arrow(line: &[u8]) -> &[u8] {
    match line {
        [b'<' | b'>', b' ', rest @ ..] | [b'<' | b'>', rest @ ..] => rest,
        _ => line,
    }
}

/// A console prints `document.cookie` in quotes.
fn unquoted(text: &[u8]) -> &[u8] {
    match text.trim_ascii() {
        [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] if inner.contains(&b'=') => inner,
        text => text,
    }
}
