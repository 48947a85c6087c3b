//! A browser as a user names it.

use std::fmt;
use std::str::FromStr;

/// The browsers whose profiles are not read, by the names that people give them.
const UNREAD: [&str; 10] = [
    "brave",
    "chrome",
    "chromium",
    "edge",
    "google-chrome",
    "msedge",
    "opera",
    "safari",
    "vivaldi",
    "whale",
];

/// A browser's profile, for [`load_browser`](crate::CookieFiles::load_browser).
///
/// It is parsed from `firefox[:PROFILE][::CONTAINER]`, as yt-dlp spells it.
///
/// - `PROFILE` is a profile's name, the name of its folder, or a path. A path has a `/` in it, or on
///   Windows a `\`, and may start with `~/`. It leads to a profile, or to a folder with a
///   `profiles.ini`, which is how to read a fork such as LibreWolf. Without it, the default profile
///   is read. If several installations each have one, it is the one whose cookies changed last.
/// - `CONTAINER` is a container's name; the built-in ones have their English names. Without it, or
///   with `none`, the cookies that are in no container are read.
///
/// # Examples
///
/// ```
/// # use shortbread_store::Browser;
/// let browser: Browser = "firefox:work::Shopping".parse()?;
/// assert_eq!(browser.to_string(), "firefox:work::Shopping");
/// assert!("chrome".parse::<Browser>().is_err());
/// # Ok::<(), shortbread_store::ParseBrowserError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Browser {
    pub(super) profile: Option<String>,
    pub(super) container: Option<String>,
}

impl FromStr for Browser {
    type Err = ParseBrowserError;

    fn from_str(text: &str) -> Result<Browser, ParseBrowserError> {
        let (rest, container) = split(text, "::");
        let (name, profile) = split(rest, ":");
        let name = name.to_ascii_lowercase();
        // yt-dlp takes a keyring after a `+`.
        let (without_keyring, _) = split(&name, "+");
        if UNREAD.contains(&without_keyring) {
            return Err(ParseBrowserError(Problem::Unread));
        }
        if name != "firefox" {
            return Err(ParseBrowserError(Problem::Unknown));
        }
        if profile == Some("") || container == Some("") {
            return Err(ParseBrowserError(Problem::EmptyPart));
        }
        Ok(Browser { profile: profile.map(String::from), container: container.map(String::from) })
    }
}

fn split<'a>(text: &'a str, separator: &str) -> (&'a str, Option<&'a str>) {
    match text.split_once(separator) {
        Some((before, after)) => (before.trim(), Some(after.trim())),
        None => (text.trim(), None),
    }
}

impl fmt::Display for Browser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("firefox")?;
        if let Some(profile) = &self.profile {
            write!(f, ":{profile}")?;
        }
        if let Some(container) = &self.container {
            write!(f, "::{container}")?;
        }
        Ok(())
    }
}

/// The text does not name a [`Browser`] that can be read. For Chrome, Edge, Safari and the like,
/// the message gives the ways that work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(transparent)]
pub struct ParseBrowserError(Problem);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Problem {
    #[error(
        "only Firefox's profile can be read, since this browser protects its own. Use \"Copy as \
         cURL\" in its Network tab, and load that; or log in through a Chromium window that the \
         program opens; or on Linux and macOS, export with \
         `yt-dlp --cookies-from-browser BROWSER --cookies FILE`, and load that with `load_sites`"
    )]
    Unread,
    #[error("unknown browser; use firefox[:PROFILE][::CONTAINER]")]
    Unknown,
    #[error("a name is missing after a colon; use firefox[:PROFILE][::CONTAINER]")]
    EmptyPart,
}
