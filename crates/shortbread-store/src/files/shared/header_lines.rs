//! The cookies in a list of headers, however it was written down.

use http::header::SET_COOKIE;
use shortbread_core::bridge::files as bridge;
use shortbread_core::{Context, Refusal};
use url::Url;

use super::joined;
use super::replay::{Replay, Sent};
use super::row::{self, Rows};
use crate::files::error::{FileError, FileErrorKind};
use crate::files::report::{Note, Position, Skip};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Cookie,
    SetCookie,
    /// Another header, or the first line of a request or a response.
    OtherHeader,
    Unknown,
}

/// With the text after any label.
pub(crate) type HeaderLine<'a> = (Position, Kind, &'a [u8]);

pub(crate) fn read<'a, I: Iterator<Item = HeaderLine<'a>>>(
    lines: impl Fn() -> I,
    rows: &mut Rows<'_>,
) -> Result<(), FileError> {
    if lines().any(|(_, kind, _)| kind == Kind::SetCookie) {
        replay(lines(), Replay::new(rows))?;
        return rows.check_some_are_cookies();
    }
    let url = rows.url.ok_or(FileErrorKind::NoHost)?;
    let mut pairs = Vec::new();
    for (position, kind, value) in lines() {
        match kind {
            Kind::Cookie => row::add_pairs(&mut pairs, position, value)?,
            Kind::Unknown => rows.push(position, Err(Skip::NotACookie))?,
            Kind::SetCookie | Kind::OtherHeader => {}
        }
    }
    rows.push_pasted(url, &pairs)
}

/// A later line may replace or delete what an earlier one set.
fn replay<'a>(
    lines: impl Iterator<Item = HeaderLine<'a>>,
    mut replay: Replay<'_, '_>,
) -> Result<(), FileError> {
    replay.advance_to(replay.rows.now);
    for (position, kind, value) in lines {
        match (kind, replay.rows.url) {
            (Kind::OtherHeader, _) => {}
            (Kind::Unknown, _) => replay.rows.push(position, Err(Skip::NotACookie))?,
            (Kind::Cookie, None) => replay.rows.push(position, Err(Skip::NoHost))?,
            (Kind::Cookie, Some(url)) => {
                let mut pairs = Vec::new();
                row::add_pairs(&mut pairs, position, value)?;
                let sent = pairs.into_iter().map(|(_, pair)| Sent { pair, described: None });
                replay.request(position, url, sent.collect())?;
            }
            (Kind::SetCookie, _) => {
                if joined::set_cookie_lines(value).nth(1).is_some() {
                    replay.rows.report.note(Some(position), Note::PartedAtCommas);
                }
                joined::set_cookie_lines(value).try_for_each(|l| set(&mut replay, position, l))?;
            }
        }
    }
    replay.finish()
}

fn set(replay: &mut Replay<'_, '_>, position: Position, line: &[u8]) -> Result<(), FileError> {
    let Some(url) = sender(line, replay.rows.url) else {
        return replay.rows.push(position, Err(Skip::NoHost));
    };
    match replay.response(position, &url, &Context::default(), [(SET_COOKIE, line)])? {
        0 => Ok(()),
        _ => replay.rows.push(position, Err(Skip::Refused(Refusal::Expired))),
    }
}

/// A URL that could have sent this line: the given one, unless the `Domain` is another's.
fn sender(line: &[u8], given: Option<&Url>) -> Option<Url> {
    let could_send = |url: &&Url| {
        let (scope, host) = (bridge::Scopes::at(url).of(line), url.host_str().unwrap_or_default());
        scope.is_none_or(|scope| bridge::covers(&scope, host, scope.path()))
    };
    let named = || {
        let domain = std::str::from_utf8(bridge::domain_in_line(line)?).ok()?;
        row::web_address(&format!("https://{}/", domain.trim_start_matches('.')))
    };
    given.filter(could_send).cloned().or_else(named).or_else(|| given.cloned())
}
