//! The row that every format is read into, and the rows of a whole file.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::SystemTime;

pub(crate) use shortbread_core::bridge::files::Pair;
use shortbread_core::bridge::files::{
    self as bridge, FirstValues, Quoting, RepairedPair, SuffixKind,
};
use shortbread_core::bridge::persist;
use shortbread_core::{Cookie, Jar, PublicSuffixes, Refusal, SameSite};
use url::Url;

use crate::files::error::{FileError, FileErrorKind, MAX_ROWS};
use crate::files::report::{LoadReport, Note, Position, Skip};
use crate::files::sites::Sites;

/// The longest name that DNS has room for.
const MAX_HOST_BYTES: usize = 254;

/// One cookie, as another tool wrote it.
pub(crate) struct Row {
    pub(crate) cookie: Cookie,
    /// How its leading dot and its subdomain flag were reconciled, if they disagree.
    pub(crate) conflict: Option<Note>,
    /// The browser's container that it is from, unless that is the ordinary one.
    pub(crate) container: Option<String>,
    /// It names no host, and so is for the URL that the file is loaded for.
    pub(crate) is_pasted: bool,
}

impl Row {
    /// A leading dot in `domain` takes in the subdomains.
    pub(crate) fn new(domain: &str, name: &[u8], value: &[u8]) -> Result<Row, Skip> {
        let host = match bare_host(domain) {
            "" => return Err(Skip::NoHost),
            // Python's name for it.
            "localhost.local" | ".localhost.local" => "localhost",
            host => host,
        };
        Ok(Cookie::new(host, trim_blanks(name), trim_blanks(value)).into())
    }

    pub(crate) fn map(self, change: impl FnOnce(Cookie) -> Cookie) -> Row {
        Row { cookie: change(self.cookie), ..self }
    }
}

impl From<Cookie> for Row {
    fn from(cookie: Cookie) -> Row {
        Row { cookie, conflict: None, container: None, is_pasted: false }
    }
}

/// A cookie that was read from a file, with its position there.
pub(crate) struct FoundCookie {
    pub(crate) position: Position,
    pub(crate) cookie: Cookie,
    /// The URL of its request, if the file has no more than its name and value.
    copied_from: Option<Arc<Url>>,
}

impl FoundCookie {
    /// Returns the cookies that were evicted to make room.
    pub(crate) fn insert_into(&self, jar: &Jar) -> Result<Vec<Cookie>, Refusal> {
        bridge::insert(jar, &self.cookie, self.copied_from.as_deref())
    }
}

/// What a file holds, ready to be put into a jar.
#[derive(Default)]
pub(crate) struct Contents {
    pub(crate) cookies: Vec<FoundCookie>,
    pub(crate) report: LoadReport,
}

impl Contents {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Cookie> {
        self.cookies.iter().map(|found| &found.cookie)
    }

    pub(crate) fn load_into(self, jar: &Jar) -> LoadReport {
        let Contents { cookies, mut report } = self;
        persist::refresh(jar);
        for found in cookies {
            report.inserted(found.position, found.insert_into(jar));
        }
        persist::flush(jar);
        report.sorted()
    }
}

/// The rows read so far, and the settings that a reader needs.
pub(crate) struct Rows<'a> {
    /// Only its settings are used.
    pub(crate) jar: &'a Jar,
    /// Where the cookies that name no host belong, if the caller gave a URL.
    pub(crate) url: Option<&'a Url>,
    pub(crate) now: SystemTime,
    pub(crate) report: LoadReport,
    cookies: Vec<FoundCookie>,
    in_containers: Vec<(Position, Cookie, String)>,
    /// The rows that name no host count as one request to `url`.
    hostless: FirstValues,
    /// The only sites to load, if the caller named any.
    sites: Option<&'a Sites>,
}

impl<'a> Rows<'a> {
    pub(crate) fn new(jar: &'a Jar, url: Option<&'a Url>) -> Result<Self, FileError> {
        if url.is_some_and(|url| !is_http_url(url)) {
            let why = "cannot be loaded for that URL; give an http or https URL with a host";
            return Err(FileError::with_message(FileErrorKind::NoHost, why));
        }
        let Contents { cookies, report } = Contents::default();
        let (in_containers, hostless) = Default::default();
        let now = bridge::now(jar);
        Ok(Rows { jar, url, now, report, cookies, in_containers, hostless, sites: None })
    }

    pub(super) fn only_for(self, sites: &'a Sites) -> Self {
        Rows { sites: Some(sites), ..self }
    }

    /// [`push`](Self::push), for a reader that knows the host even of a row that it skips. Such a
    /// row is then reported only if its site was asked for.
    pub(crate) fn push_for_host(
        &mut self,
        host: &str,
        position: Position,
        row: Result<Row, Skip>,
    ) -> Result<(), FileError> {
        if self.is_wanted(host) {
            return self.push(position, row);
        }
        self.check_row_limit()?;
        self.report.of_other_sites += 1;
        Ok(())
    }

    /// Adds a row, and fixes what tools are known to get wrong.
    pub(crate) fn push(
        &mut self,
        position: Position,
        row: Result<Row, Skip>,
    ) -> Result<(), FileError> {
        let Row { mut cookie, conflict, container, is_pasted } = match row {
            Ok(row) => row,
            Err(why) => return self.push_exact(position, Err(why)),
        };
        // Tools write "no restriction" for a cookie that never had the attribute.
        let insecure_none = cookie.same_site() == Some(SameSite::None) && !cookie.secure();
        if insecure_none && !bridge::allows_insecure_same_site_none(self.jar) {
            cookie = cookie.with_same_site(None);
        }
        if let Some(note) = conflict {
            self.report.conflict(position, note);
        }
        // A cookie that is plainly for all of `.com` is forged, and is left for the jar to refuse.
        let suffix = (!cookie.host_only()).then(|| bridge::suffix_kind(self.jar, cookie.domain()));
        if suffix.flatten().is_some_and(|kind| kind == SuffixKind::Server || conflict.is_some()) {
            cookie = cookie.with_host_only(true);
            self.report.note(Some(position), Note::SuffixIsHostOnly);
        }
        let Some(container) = container else {
            if !is_pasted {
                return self.push_exact(position, Ok(cookie));
            }
            let cookie = self.hostless.check(cookie, self.url).map_err(Skip::Refused);
            return self.push_copied(position, cookie, self.url.cloned().map(Arc::new));
        };
        self.check_row_limit()?;
        self.in_containers.push((position, cookie, container));
        Ok(())
    }

    /// Makes a `__Host-` cookie host-only, for a format whose tools mark it as for subdomains.
    pub(crate) fn apply_host_prefix(&mut self, position: Position, row: Row) -> Row {
        if row.cookie.host_only() || !bridge::needs_host_only(row.cookie.name()) {
            return row;
        }
        self.report.note(Some(position), Note::PrefixIsHostOnly);
        row.map(|cookie| cookie.with_host_only(true))
    }

    /// Adds a cookie without the fixes of [`push`](Self::push).
    pub(crate) fn push_exact(
        &mut self,
        position: Position,
        cookie: Result<Cookie, Skip>,
    ) -> Result<(), FileError> {
        self.push_copied(position, cookie, None)
    }

    /// Adds a cookie that is to be pasted, if it was `copied_from` a request.
    pub(crate) fn push_copied(
        &mut self,
        position: Position,
        cookie: Result<Cookie, Skip>,
        copied_from: Option<Arc<Url>>,
    ) -> Result<(), FileError> {
        self.check_row_limit()?;
        match cookie {
            Ok(cookie) => self.cookies.push(FoundCookie { position, cookie, copied_from }),
            Err(why) => self.report.skip(position, why),
        }
        Ok(())
    }

    /// Adds the names and values of one request to `url`, by the rule for a pasted header.
    pub(crate) fn push_pasted(
        &mut self,
        url: &Url,
        pairs: &[(Position, RepairedPair<'_>)],
    ) -> Result<(), FileError> {
        let cookies = bridge::pasted_cookies(url, pairs.iter().map(|(_, pair)| pair.pair()));
        let (cookies, url) = (cookies.map_err(|_| FileErrorKind::NoHost)?, Arc::new(url.clone()));
        pairs.iter().zip(cookies).try_for_each(|(&(at, _), cookie)| {
            self.push_copied(at, cookie.map_err(Skip::Refused), Some(url.clone()))
        })
    }

    /// Returns the copied pairs that are intact or can be repaired, and skips the rest. Each
    /// assumption goes into the report.
    pub(crate) fn repair_pairs<'p>(
        &mut self,
        pairs: impl IntoIterator<Item = (Position, Pair<'p>)>,
        quoting: Quoting,
    ) -> Result<Vec<(Position, RepairedPair<'p>)>, FileError> {
        let mut repaired = Vec::new();
        for (position, pair) in pairs {
            match bridge::repair(pair, quoting) {
                Ok(_) if repaired.len() == MAX_ROWS => return Err(FileErrorKind::TooLarge.into()),
                Ok(pair) => {
                    self.report.note_assumption(position, pair.assumption);
                    repaired.push((position, pair));
                }
                Err(why) => self.push_exact(position, Err(Skip::Refused(why)))?,
            }
        }
        Ok(repaired)
    }

    /// Skips each provisional cookie that was saved with a real one which has since expired.
    pub(crate) fn skip_expired_provisional(&mut self) {
        let cookies: Vec<_> = self.cookies.iter().map(|found| &found.cookie).collect();
        let mut expired = bridge::expired_provisional(self.jar, &cookies).into_iter();
        self.cookies.retain(|found| {
            let is_expired = expired.next() == Some(true);
            if is_expired {
                self.report.skip(found.position, Skip::Refused(Refusal::Expired));
            }
            !is_expired
        });
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.readable() + self.report.skipped_count() == 0
    }

    /// Whether there were rows, and not one of them could be read.
    pub(crate) fn all_skipped(&self) -> bool {
        self.readable() == 0 && self.report.skipped_count() > 0
    }

    /// Refuses a file whose rows are all without a host, damaged, or no cookies at all.
    pub(crate) fn check_some_are_cookies(&self) -> Result<(), FileError> {
        let reasons = || self.report.skipped().iter().map(|(_, why)| why);
        let is_damaged = |why: &Skip| matches!(why, Skip::Refused(Refusal::Damaged { .. }));
        let damaged = self.report.skipped().iter().find(|(_, why)| is_damaged(why));
        if let Some((position, why)) = damaged.filter(|_| self.all_skipped()) {
            let why = format!("holds no cookie that can be trusted; {position}: {why}");
            Err(FileError::with_message(FileErrorKind::NotACookieFile, why))
        } else if !self.all_skipped()
            || !reasons().all(|why| matches!(why, Skip::NoHost | Skip::NotACookie))
        {
            Ok(())
        } else if reasons().any(|why| *why == Skip::NoHost) {
            Err(FileErrorKind::NoHost.into())
        } else {
            Err(FileErrorKind::NotACookieFile.into())
        }
    }

    /// A file with only one container's cookies is one account, and loads. Beside any other cookies,
    /// they are skipped, since they would mix two accounts.
    pub(crate) fn finish(mut self) -> Contents {
        let in_containers = std::mem::take(&mut self.in_containers);
        let alone =
            self.cookies.is_empty() && in_containers.windows(2).all(|two| two[0].2 == two[1].2);
        for (position, cookie, _) in in_containers {
            if alone {
                self.cookies.push(FoundCookie { position, cookie, copied_from: None });
            } else if self.is_wanted(cookie.domain()) {
                self.report.skip(position, Skip::Container);
            } else {
                self.report.of_other_sites += 1;
            }
        }
        if let Some(sites) = self.sites {
            self.retain_sites(sites);
        }
        Contents { cookies: self.cookies, report: self.report }
    }

    fn retain_sites(&mut self, sites: &Sites) {
        let mut with_cookies = HashSet::new();
        self.cookies.retain(|found| {
            let Some(site) = sites.site_of(found.cookie.domain(), self.jar) else {
                self.report.of_other_sites += 1;
                return false;
            };
            with_cookies.insert(site);
            true
        });
        let without_cookies = sites.iter().filter(|site| !with_cookies.contains(site));
        self.report.sites_without_cookies = without_cookies.map(String::from).collect();
    }

    fn is_wanted(&self, host: &str) -> bool {
        self.sites.is_none_or(|sites| sites.site_of(host, self.jar).is_some())
    }

    fn readable(&self) -> usize {
        self.cookies.len() + self.in_containers.len() + self.report.of_other_sites
    }

    fn check_row_limit(&self) -> Result<(), FileErrorKind> {
        let full = self.readable() + self.report.skipped_count() >= MAX_ROWS;
        if full { Err(FileErrorKind::TooLarge) } else { Ok(()) }
    }
}

/// Partitions a cookie as a browser recorded it. Browsers flag a cross-site ancestor for every third
/// party, and even for a site's https under its http. The jar needs the flag only in the site's own
/// partition.
pub(crate) fn in_partition(cookie: Cookie, top_level: &str, cross_site_ancestor: bool) -> Cookie {
    let cookie = cookie.with_partition(top_level);
    let tells_apart =
        cross_site_ancestor && bridge::in_own_partition(&cookie, &PublicSuffixes::default());
    cookie.with_cross_site_ancestor(tells_apart)
}

/// The cookie for one pair that was sent to `url`, by the rule for a pasted header.
pub(crate) fn pasted_cookie(url: &Url, pair: Pair<'_>) -> Result<Cookie, Skip> {
    let cookie = bridge::pasted_cookies(url, [pair]).ok().and_then(|mut cookies| cookies.pop());
    cookie.ok_or(Skip::NoHost)?.map_err(Skip::Refused)
}

/// Adds the pairs of a `Cookie` header to `pairs`, which is held to the limit on rows.
pub(crate) fn add_pairs<'a>(
    pairs: &mut Vec<(Position, Pair<'a>)>,
    position: Position,
    header: &'a [u8],
) -> Result<(), FileErrorKind> {
    let room = MAX_ROWS + 1 - pairs.len();
    pairs.extend(bridge::pairs(header).take(room).map(|pair| (position, pair)));
    if pairs.len() > MAX_ROWS { Err(FileErrorKind::TooLarge) } else { Ok(()) }
}

/// A URL in a file, if it can have cookies.
pub(crate) fn http_url(text: &str) -> Option<Url> {
    Url::parse(text).ok().filter(is_http_url)
}

/// The host is bounded because every cookie for the URL gets a copy.
fn is_http_url(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https" | "ws" | "wss")
        && url.host_str().is_some_and(|host| host.len() <= MAX_HOST_BYTES)
}

/// Cookies are tied to no scheme and no port, but tools write both. A bare IPv6 address keeps its
/// colons.
fn bare_host(domain: &str) -> &str {
    let domain = domain.trim();
    let in_url = domain.strip_prefix("https://").or_else(|| domain.strip_prefix("http://"));
    let domain = in_url.and_then(|rest| rest.split('/').next()).unwrap_or(domain);
    match domain.rsplit_once(':') {
        Some((host, port))
            if port.parse::<u16>().is_ok() && (host.ends_with(']') || !host.contains(':')) =>
        {
            host
        }
        _ => domain,
    }
}

/// A line break is not trimmed, so that the jar refuses it.
fn trim_blanks(text: &[u8]) -> &[u8] {
    let blank = |byte: &&u8| matches!(byte, b' ' | b'\t');
    let text = &text[text.iter().take_while(blank).count()..];
    &text[..text.len() - text.iter().rev().take_while(blank).count()]
}

/// A boolean as people spell it.
pub(crate) fn parse_bool(text: &[u8]) -> Option<bool> {
    let text = text.trim_ascii();
    let among = |words: &[&str]| words.iter().any(|w| text.eq_ignore_ascii_case(w.as_bytes()));
    among(&["true", "1", "yes", "✓", "✔"])
        .then_some(true)
        .or_else(|| among(&["false", "0", "no"]).then_some(false))
}

/// `SameSite` as tools spell it. The numbers are those of Chromium's and Firefox's databases, where
/// 0 may as well mean unset.
pub(crate) fn parse_same_site(text: &str) -> Result<Option<SameSite>, Skip> {
    match text.trim().to_ascii_lowercase().replace(['_', '-', ' '], "").as_str() {
        _ if text.trim() == "-1" => Ok(None),
        "strict" | "strictmode" | "2" => Ok(Some(SameSite::Strict)),
        "lax" | "laxmode" | "1" => Ok(Some(SameSite::Lax)),
        "none" | "norestriction" => Ok(Some(SameSite::None)),
        "" | "0" | "256" | "unspecified" | "unset" | "default" | "null" | "undefined" | "false"
        | "—" => Ok(None),
        _ => Err(Skip::Unreadable("sameSite")),
    }
}
