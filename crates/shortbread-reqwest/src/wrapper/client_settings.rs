//! Reads a reqwest client's settings from its `Debug` output, since it has no getters.
//!
//! In the pretty form each field starts a line at one indent, and strings are escaped, so no header
//! value can be mistaken for a field. reqwest omits a setting that is off, so a setting that a later
//! version renames or stops printing would look as if it were off. [`builder_reads_back`] is a cheap
//! check for that. If it fails, or a field is unknown, [`unreadable_settings`] builds a client to find
//! which settings are hidden. A redirect policy that cannot be read is refused, as a custom one is.

use std::fmt::Debug;
use std::panic::catch_unwind;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use http::HeaderName;
use http::header::USER_AGENT;
use reqwest::{ClientBuilder, redirect};

use super::redirect::Redirects;

const INDENT: &str = "    ";
/// The prefixes of the fields that have no bearing on redirects or cookies.
const IRRELEVANT_FIELDS: [&str; 12] = [
    "accepts",
    "connect_timeout",
    "dns_",
    "http1_",
    "http2_",
    "http3_",
    "interface",
    "local_address",
    "proxies",
    "tcp_",
    "tls_",
    "unix_socket",
];

#[derive(Default)]
pub(crate) struct ClientSettings {
    pub(super) policy: RedirectPolicy,
    pub(super) referer: bool,
    pub(super) timeout: Option<Duration>,
    pub(super) read_timeout: Option<Duration>,
    pub(super) has_cookie_store: bool,
    pub(super) default_headers: Vec<HeaderName>,
    /// Also set if a known field has a value that cannot be parsed.
    pub(super) has_unknown_field: bool,
    /// reqwest enforces a blocking client's timeout itself, so the wrapper need not read it.
    pub(crate) is_blocking: bool,
}

/// A reqwest redirect policy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum RedirectPolicy {
    /// reqwest shows `Policy::limited(10)` as this too.
    #[default]
    Default,
    Explicit(Redirects),
    Custom,
}

impl RedirectPolicy {
    fn parse(text: &str) -> Option<RedirectPolicy> {
        Some(match text.trim_matches(['"', ',', ')']).strip_prefix("Policy(")? {
            "None" => RedirectPolicy::Explicit(Redirects::none()),
            "Custom" => RedirectPolicy::Custom,
            other => RedirectPolicy::Explicit(Redirects::limited(
                other.strip_prefix("Limit(")?.parse().ok()?,
            )),
        })
    }
}

impl ClientSettings {
    pub(crate) fn of(client_or_builder: &dyn Debug) -> ClientSettings {
        let (text, mut settings) = (format!("{client_or_builder:#?}"), ClientSettings::default());
        for (name, lines) in fields(&text) {
            settings.has_unknown_field |= settings.read_field(name, &lines).is_none();
        }
        // reqwest always has a default `Accept`.
        settings.has_unknown_field |= settings.default_headers.is_empty();
        settings
    }

    fn read_field(&mut self, name: &str, lines: &[&str]) -> Option<()> {
        let value = lines.concat();
        let value = value.trim_end_matches(',');
        // One field is named by the path of a type.
        match name.rsplit(':').next()? {
            "redirect_policy" => {
                // Only reqwest can run a kind of policy that is unknown here.
                let known = RedirectPolicy::parse(value);
                self.policy = known.unwrap_or(RedirectPolicy::Custom);
                known?;
            }
            "referer" => self.referer = value.parse().ok()?,
            "TotalTimeout" | "timeout" => self.timeout = Some(parse_duration(value)?),
            "read_timeout" => self.read_timeout = Some(parse_duration(value)?),
            "cookie_store" => self.has_cookie_store = true,
            "default_headers" => {
                let header_name = |line: &&str| line.split('"').nth(1)?.parse().ok();
                self.default_headers = lines.iter().filter_map(header_name).collect();
            }
            other if IRRELEVANT_FIELDS.iter().any(|start| other.starts_with(start)) => {}
            _ => return None,
        }
        Some(())
    }
}

/// A setting of reqwest's that the wrapper needs to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Setting {
    Redirect,
    Referer,
    Timeout,
    ReadTimeout,
    CookieStore,
    DefaultHeaders,
}

const ALL_SETTINGS: [Setting; 6] = [
    Setting::Redirect,
    Setting::Referer,
    Setting::Timeout,
    Setting::ReadTimeout,
    Setting::CookieStore,
    Setting::DefaultHeaders,
];
const PROBE_TIMEOUT: Duration = Duration::from_secs(7);
const PROBE_READ_TIMEOUT: Duration = Duration::from_millis(1500);

/// For a client that sends nothing. The system may have no root certificates.
pub(crate) fn builder_without_certificates() -> ClientBuilder {
    ClientBuilder::new().tls_certs_only([])
}

/// A builder on which every [`Setting`] is set.
fn probe() -> ClientBuilder {
    builder_without_certificates()
        .redirect(redirect::Policy::limited(3))
        .referer(true)
        .timeout(PROBE_TIMEOUT)
        .read_timeout(PROBE_READ_TIMEOUT)
        .user_agent("shortbread")
        .cookie_store(true)
}

impl Setting {
    /// Whether `read` has the value that [`probe`] gives this setting.
    fn is_shown_in(self, read: &ClientSettings) -> bool {
        match self {
            Setting::Redirect => read.policy == RedirectPolicy::Explicit(Redirects::limited(3)),
            Setting::Referer => read.referer,
            Setting::Timeout => read.timeout == Some(PROBE_TIMEOUT),
            Setting::ReadTimeout => read.read_timeout == Some(PROBE_READ_TIMEOUT),
            Setting::CookieStore => read.has_cookie_store || LACKS_COOKIES_FEATURE.load(Relaxed),
            Setting::DefaultHeaders => read.default_headers.contains(&USER_AGENT),
        }
    }

    /// A builder does not show its timeouts.
    fn needs_built_client(self) -> bool {
        matches!(self, Setting::Timeout | Setting::ReadTimeout)
    }

    fn is_hidden_by_builder(self) -> bool {
        if self == Setting::Redirect {
            let off = ClientSettings::of(&ClientBuilder::new().redirect(redirect::Policy::none()));
            if off.policy != RedirectPolicy::Explicit(Redirects::none()) {
                return true;
            }
        }
        !self.needs_built_client() && !self.is_shown_in(&ClientSettings::of(&probe()))
    }
}

/// Whether a builder shows each setting that it should. It is checked once in a process.
pub(super) fn builder_reads_back() -> bool {
    static READS_BACK: LazyLock<bool> =
        LazyLock::new(|| !ALL_SETTINGS.into_iter().any(Setting::is_hidden_by_builder));
    *READS_BACK
}

/// Returns the settings that cannot be read back from a client on which they were all set. The first
/// call in a process builds that client, which sends nothing.
pub(super) fn unreadable_settings() -> &'static [Setting] {
    static UNREADABLE: LazyLock<Vec<Setting>> = LazyLock::new(|| {
        // With rustls and no default crypto provider, reqwest panics. The timeouts must then be
        // given in `ClientOptions`.
        let client = catch_unwind(|| probe().no_proxy().build());
        let built = client.ok().and_then(Result::ok).map(|client| ClientSettings::of(&client));
        let mut unreadable = Vec::new();
        for setting in ALL_SETTINGS {
            let is_hidden_by_client = match &built {
                Some(built) => !setting.is_shown_in(built),
                None => setting.needs_built_client(),
            };
            if is_hidden_by_client || setting.is_hidden_by_builder() {
                unreadable.push(setting);
            }
        }
        unreadable
    });
    &UNREADABLE
}

static LACKS_COOKIES_FEATURE: AtomicBool = AtomicBool::new(false);

/// Fallbacks for methods that reqwest has only with a feature, which any crate in the build may
/// enable. If the feature is on, reqwest's inherent method takes precedence.
#[allow(dead_code)]
trait FeatureFallbacks: Sized {
    fn cookie_store(self, _: bool) -> Self {
        LACKS_COOKIES_FEATURE.store(true, Relaxed);
        self
    }

    fn tls_certs_only(self, _: [(); 0]) -> Self {
        self
    }
}

impl FeatureFallbacks for ClientBuilder {}

/// Returns each top-level field's name, with the lines of its value.
fn fields(text: &str) -> Vec<(&str, Vec<&str>)> {
    let mut fields: Vec<(&str, Vec<&str>)> = Vec::new();
    for line in text.lines().filter_map(|line| line.strip_prefix(INDENT)) {
        let field =
            line.split_once(' ').and_then(|(name, rest)| Some((name.strip_suffix(':')?, rest)));
        match (field, fields.last_mut()) {
            (Some((name, value)), _) => fields.push((name, vec![value])),
            (_, Some((_, lines))) => lines.push(line.trim()),
            (_, None) => {}
        }
    }
    fields
}

/// Parses a `Duration`'s `Debug` output, such as `1.5s`.
fn parse_duration(text: &str) -> Option<Duration> {
    let units = [("ns", 0), ("µs", 3), ("ms", 6), ("s", 9)];
    let (number, places) =
        units.into_iter().find_map(|(unit, places)| Some((text.strip_suffix(unit)?, places)))?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let nanos: u128 = format!("{whole}{fraction:0<places$}").parse().ok()?;
    Some(Duration::new((nanos / 1_000_000_000).try_into().ok()?, (nanos % 1_000_000_000) as u32))
}

#[cfg(test)]
mod tests {
    use reqwest::Client;

    use super::*;

    #[test]
    fn reads_each_timeout() {
        let nanos = [7, 1_500, 2_250_000, 1_500_000_000, 86_400_000_000_000];
        for timeout in nanos.map(Duration::from_nanos).into_iter().chain([Duration::MAX]) {
            let client = Client::builder().timeout(timeout).read_timeout(Duration::from_secs(3));
            let settings = ClientSettings::of(&client.build().unwrap());
            assert_eq!(settings.timeout, Some(timeout));
            assert_eq!(settings.read_timeout, Some(Duration::from_secs(3)));
        }
    }

    #[test]
    fn reads_each_policy_from_builder_and_client() {
        let cases: [(fn() -> redirect::Policy, _); 4] = [
            (redirect::Policy::default, RedirectPolicy::Default),
            (|| redirect::Policy::limited(3), RedirectPolicy::Explicit(Redirects::limited(3))),
            (redirect::Policy::none, RedirectPolicy::Explicit(Redirects::none())),
            (|| redirect::Policy::custom(|attempt| attempt.follow()), RedirectPolicy::Custom),
        ];
        for (policy, expected) in cases {
            let builder = Client::builder().redirect(policy());
            assert_eq!(ClientSettings::of(&builder).policy, expected);
            assert_eq!(ClientSettings::of(&builder.build().unwrap()).policy, expected);
        }
    }

    #[test]
    fn a_header_value_is_not_mistaken_for_a_setting() {
        let forged = r#"x", "authorization": "y",    redirect_policy: "Policy(None)""#;
        let client = Client::builder().user_agent(forged).build().unwrap();
        let settings = ClientSettings::of(&client);
        assert_eq!(settings.policy, RedirectPolicy::Default);
        assert_eq!(settings.default_headers, ["accept", "user-agent"]);
    }

    #[test]
    fn every_setting_is_read_back_from_this_reqwest() {
        assert!(builder_reads_back());
        assert_eq!(unreadable_settings(), []);
        assert!(!ClientSettings::of(&Client::builder()).has_unknown_field);
        assert!(!ClientSettings::of(&Client::new()).has_unknown_field);
        assert!(ClientSettings::of(&"Client { .. }").has_unknown_field);
    }
}
