//! The formats that can be written: their names, how to recognise each, and what each cannot hold.

use std::collections::HashSet;
use std::fmt;
use std::io::{self, Write};
use std::path::Path;
use std::str::FromStr;

use shortbread_core::bridge::files as bridge;
use shortbread_core::{Cookie, PublicSuffixes};

use super::atomic::{self, Destination};
use super::error::{FileError, FileErrorKind};
use super::formats::netscape::{self, Dialect};
use super::formats::{automation, cookie_store, lwp, native, playwright};
use super::json_document::{self, Document};
use super::report::Loss;
use super::{read, signatures, text};

/// A format that a jar can be saved in.
///
/// `Display` and `FromStr` use the names `json`, `netscape`, `wget`, `python`, `playwright`,
/// `devtools`, `webdriver` and `cookie_store`.
///
/// # Examples
///
/// ```
/// # use shortbread_store::Format;
/// assert_eq!("netscape".parse(), Ok(Format::Netscape));
/// assert_eq!(Format::CookieStore.to_string(), "cookie_store");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// shortbread's own JSON, which loses nothing.
    #[default]
    Json,
    /// `cookies.txt`, for curl and yt-dlp.
    Netscape,
    /// Playwright's storage state.
    Playwright,
    /// The JSON list of the `cookie_store` crate, which `reqwest_cookie_store` and ureq use.
    CookieStore,
    /// `cookies.txt` for wget's `--load-cookies`, which skips the `#HttpOnly_` rows of curl's. A
    /// cookie with no name is left out.
    ///
    /// wget ties a cookie to its port, unless that is 80 or 443. A row that has a port keeps it. A
    /// new row has none, so on such a port wget sends it beside any later value from the server.
    Wget,
    /// `cookies.txt` for Python's `MozillaCookieJar`, which takes the session cookies in curl's for
    /// expired ones. Load it with `ignore_discard=True`.
    ///
    /// A cookie that is not UTF-8 is left out. Python sends text that is not ASCII as Latin-1, or
    /// fails to.
    Python,
    /// The list that the DevTools protocol's `Storage.setCookies` takes, as chromiumoxide and
    /// headless_chrome call it.
    ///
    /// Chromium refuses a whole list for one cookie that it would not store. So a cookie is left out
    /// if it is over 4,096 bytes, is not UTF-8, has a tab in it, has a `=` in its value and no name,
    /// or has a path that a URL cannot have. `SameSite=None` without `Secure` is written as unset.
    DevTools,
    /// A list of what WebDriver's Add Cookie takes, as thirtyfour and Selenium call it. It leaves
    /// out what [`DevTools`](Self::DevTools) does, and has no partitions.
    ///
    /// A driver adds only the cookies of the page that it is on, so go there first. Then, if a
    /// cookie's `domain` is exactly that page's host, remove the field. ChromeDriver would otherwise
    /// send the cookie to the subdomains too, and refuse it if its name starts with `__Host-`.
    WebDriver,
}

impl Format {
    /// The format that the file at `path` is in, so that saving to it keeps that format. For a new
    /// or empty file it is [`Netscape`](Self::Netscape) if the name ends in `.txt`, and otherwise
    /// [`Json`](Self::Json). A `cookies.txt` is [`Wget`](Self::Wget) or [`Python`](Self::Python) if
    /// its header says so. An empty JSON list is [`CookieStore`](Self::CookieStore).
    ///
    /// # Errors
    /// If the file cannot be read or saved to, or is in a format that cannot be written, such as a HAR.
    ///
    /// # Examples
    ///
    /// ```no_run
    /// # use shortbread_core::Jar;
    /// # use shortbread_store::{CookieFiles, Format};
    /// let jar = Jar::new();
    /// jar.load("state.json")?;
    /// jar.save("state.json", Format::for_path("state.json")?)?;
    /// # Ok::<(), shortbread_store::FileError>(())
    /// ```
    pub fn for_path(path: impl AsRef<Path>) -> Result<Format, FileError> {
        let path = path.as_ref();
        let of_file = || match atomic::destination(path, true)? {
            Destination::File(file) => Format::of_content(&read::bytes_if_present(&file)?),
            Destination::Stream(_) | Destination::Unopened => Ok(None),
        };
        Ok(of_file().map_err(|error| error.with_path(path))?.unwrap_or(Format::for_new_file(path)))
    }

    pub(super) fn for_new_file(path: &Path) -> Format {
        let is_txt = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("txt"));
        if is_txt { Format::Netscape } else { Format::Json }
    }

    /// `None` if the file is empty, or has only the `{}` that people put in a placeholder.
    pub(super) fn of_content(content: &[u8]) -> Result<Option<Format>, FileError> {
        signatures::refuse_encrypted(content)?;
        let text = text::decode(content.to_vec())?;
        if matches!(text.trim_ascii(), b"" | b"{}") {
            return Ok(None);
        }
        let format = if json_document::starts(&text) {
            json_document::parse(&text).ok().and_then(|document| Format::of_json(&document))
        } else {
            let only_comments = text::content_lines(&text).next().is_none();
            let is_netscape = netscape::starts_with_title(&text)
                || netscape::recognises(&text)
                || (only_comments && !lwp::recognises(&text));
            is_netscape.then(|| match Dialect::of(&text) {
                Dialect::Curl => Format::Netscape,
                Dialect::Wget => Format::Wget,
                Dialect::Python => Format::Python,
            })
        };
        Ok(Some(format.ok_or(FileErrorKind::ReadOnlyFormat)?))
    }

    fn of_json(document: &Document<'_>) -> Option<Format> {
        match document {
            _ if native::recognises(document) => Some(Format::Json),
            _ if playwright::recognises(document) => Some(Format::Playwright),
            Document::List(list) if list.is_empty() || cookie_store::recognises(document) => {
                Some(Format::CookieStore)
            }
            _ if automation::recognises_devtools(document) => Some(Format::DevTools),
            _ if automation::recognises_webdriver(document) => Some(Format::WebDriver),
            _ => None,
        }
    }

    /// Why a cookie has to be left out, if it has.
    pub(super) fn reason_to_omit(self, cookie: &Cookie, suffixes: &PublicSuffixes) -> Option<Loss> {
        match self {
            Format::Json => None,
            _ if cookie.non_http() => Some(Loss::NonHttp),
            // Without its partition it would be sent from pages that the browser kept it from.
            _ if self.drops_partition(cookie) && !bridge::in_own_partition(cookie, suffixes) => {
                Some(Loss::Partition)
            }
            Format::Netscape => Dialect::Curl.reason_to_omit(cookie),
            Format::Wget => Dialect::Wget.reason_to_omit(cookie),
            Format::Python => Dialect::Python.reason_to_omit(cookie),
            Format::DevTools | Format::WebDriver => automation::reason_to_omit(cookie),
            Format::Playwright => playwright::reason_to_omit(cookie),
            Format::CookieStore => cookie_store::reason_to_omit(cookie),
        }
    }

    /// What a cookie loses by being written.
    pub(super) fn alterations(self, cookie: &Cookie) -> impl Iterator<Item = Loss> + use<> {
        let same_site = match (self, cookie.same_site()) {
            (Format::Netscape | Format::Wget | Format::Python, Some(_)) => Some(Loss::SameSite),
            (Format::DevTools | Format::WebDriver, _) if automation::drops_same_site(cookie) => {
                Some(Loss::InsecureSameSiteNone)
            }
            (Format::Playwright, None) => Some(Loss::UnsetSameSite),
            _ => None,
        };
        let partition = self.drops_partition(cookie).then_some(Loss::Partition);
        let drops_flag =
            !matches!(self, Format::Json | Format::Netscape | Format::Wget | Format::Python);
        let provisional = (cookie.provisional() && drops_flag).then_some(Loss::Provisional);
        [partition, same_site, provisional].into_iter().flatten()
    }

    pub(super) fn drops_partition(self, cookie: &Cookie) -> bool {
        !matches!(self, Format::Json | Format::Playwright | Format::DevTools)
            && cookie.partition().is_some()
    }

    /// For each cookie, whether the format would take it for another one. Of two such, the one
    /// with no partition is written, or else the older.
    pub(super) fn duplicates(self, cookies: &[&Cookie]) -> Vec<bool> {
        let mut duplicates = vec![false; cookies.len()];
        if self != Format::CookieStore && !cookies.iter().any(|c| self.drops_partition(c)) {
            return duplicates;
        }
        let mut taken = HashSet::new();
        for partitioned in [false, true] {
            for (cookie, duplicate) in cookies.iter().zip(&mut duplicates) {
                if cookie.partition().is_some() == partitioned {
                    let host_only = cookie.host_only() && self != Format::CookieStore;
                    let identity = (cookie.name(), cookie.domain(), cookie.path(), host_only);
                    *duplicate = !taken.insert(identity);
                }
            }
        }
        duplicates
    }

    /// `old` is the content that this replaces, of which a format keeps what is not cookies.
    pub(super) fn write(
        self,
        out: &mut impl Write,
        cookies: &[&Cookie],
        suffixes: &PublicSuffixes,
        old: &[u8],
    ) -> io::Result<()> {
        match self {
            Format::Json => native::write(out, cookies),
            Format::Netscape => Dialect::Curl.write(out, cookies, old),
            Format::Wget => Dialect::Wget.write(out, cookies, old),
            Format::Python => Dialect::Python.write(out, cookies, old),
            Format::DevTools => automation::write_devtools(out, cookies, suffixes),
            Format::WebDriver => automation::write_webdriver(out, cookies),
            Format::Playwright => playwright::write(out, cookies, suffixes, old),
            Format::CookieStore => cookie_store::write(out, cookies),
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Format::Json => "json",
            Format::Netscape => "netscape",
            Format::Playwright => "playwright",
            Format::CookieStore => "cookie_store",
            Format::Wget => "wget",
            Format::Python => "python",
            Format::DevTools => "devtools",
            Format::WebDriver => "webdriver",
        })
    }
}

/// Takes the names that `Display` gives, in any letter case, and also `cookies.txt`, `txt`, `curl`
/// and `cookie-store`.
impl FromStr for Format {
    type Err = ParseFormatError;

    fn from_str(name: &str) -> Result<Format, ParseFormatError> {
        match name.to_ascii_lowercase().as_str() {
            "json" => Ok(Format::Json),
            "netscape" | "cookies.txt" | "txt" | "curl" => Ok(Format::Netscape),
            "playwright" => Ok(Format::Playwright),
            "cookie_store" | "cookie-store" => Ok(Format::CookieStore),
            "wget" => Ok(Format::Wget),
            "python" => Ok(Format::Python),
            "devtools" => Ok(Format::DevTools),
            "webdriver" => Ok(Format::WebDriver),
            _ => Err(ParseFormatError),
        }
    }
}

/// The text is not the name of a [`Format`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "unknown format; use json, netscape, wget, python, playwright, devtools, webdriver or cookie_store"
)]
#[non_exhaustive]
pub struct ParseFormatError;
