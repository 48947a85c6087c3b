//! Reads a reqwest client's settings from its `Debug` output: it has no getters.
//!
//! In the pretty form each field starts a line at one indent, and strings are escaped, so no header
//! value can pass for a field. reqwest leaves out a setting that is off, so a field that is not
//! known here might be one under a new name. It is an error, never a default.

use std::fmt::Debug;
use std::time::Duration;

use http::HeaderName;

use super::client_error::ClientError;
use super::redirect::Redirects;

const INDENT: &str = "    ";
/// How the fields start that mean the same whoever follows the redirects.
const ABOUT_CONNECTIONS: [&str; 12] = [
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
    pub(super) policy: Policy,
    pub(super) referer: bool,
    pub(super) timeout: Option<Duration>,
    pub(super) read_timeout: Option<Duration>,
    pub(super) has_cookie_store: bool,
    pub(super) default_headers: Vec<HeaderName>,
}

/// A reqwest redirect policy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Policy {
    /// reqwest shows `Policy::limited(10)` as this too.
    #[default]
    Default,
    Set(Redirects),
    Custom,
}

impl Policy {
    /// Reads this one setting, and ignores a builder's many others. A new name for it is still
    /// caught: [`ClientSettings::of`] then meets that name, once the policy is set to none.
    pub(crate) fn of(builder: &dyn Debug) -> Policy {
        let text = format!("{builder:#?}");
        let field = fields(&text).into_iter().find(|(name, _)| *name == "redirect_policy");
        field.map_or(Policy::Default, |(_, lines)| Policy::parse(&String::from_iter(lines)))
    }

    fn parse(text: &str) -> Policy {
        let redirects = match text.trim_matches(['"', ',', ')']).strip_prefix("Policy(") {
            Some("None") => Some(Redirects::none()),
            other => other
                .and_then(|policy| policy.strip_prefix("Limit(")?.parse().ok())
                .map(Redirects::limited),
        };
        redirects.map_or(Policy::Custom, Policy::Set)
    }
}

impl ClientSettings {
    pub(crate) fn of(client_or_builder: &dyn Debug) -> Result<ClientSettings, ClientError> {
        ClientSettings::parse(&format!("{client_or_builder:#?}"))
            .ok_or(ClientError::UnknownSettings)
    }

    fn parse(text: &str) -> Option<ClientSettings> {
        let (mut settings, mut default_headers) = (ClientSettings::default(), None);
        let header_name = |line: &&str| line.split('"').nth(1)?.parse().ok();
        for (name, lines) in fields(text) {
            let value = String::from_iter(lines.clone());
            let value = value.trim_end_matches(',');
            // One field is named by the path of a type.
            match name.rsplit(':').next()? {
                "redirect_policy" => settings.policy = Policy::parse(value),
                "referer" => settings.referer = value.parse().ok()?,
                "TotalTimeout" | "timeout" => settings.timeout = Some(duration(value)?),
                "read_timeout" => settings.read_timeout = Some(duration(value)?),
                "cookie_store" => settings.has_cookie_store = true,
                "default_headers" => {
                    default_headers = Some(lines.iter().filter_map(header_name).collect());
                }
                other if ABOUT_CONNECTIONS.iter().any(|start| other.starts_with(start)) => {}
                _ => return None,
            }
        }
        Some(ClientSettings { default_headers: default_headers?, ..settings })
    }
}

/// Each top-level field's name, with the lines of its value.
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

/// As in `1.5s`.
fn duration(text: &str) -> Option<Duration> {
    let units = [("ns", 0), ("µs", 3), ("ms", 6), ("s", 9)];
    let (number, places) =
        units.into_iter().find_map(|(unit, places)| Some((text.strip_suffix(unit)?, places)))?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let nanos: u128 = format!("{whole}{fraction:0<places$}").parse().ok()?;
    Some(Duration::new((nanos / 1_000_000_000).try_into().ok()?, (nanos % 1_000_000_000) as u32))
}

#[cfg(test)]
mod tests {
    use reqwest::{Client, redirect};

    use super::*;

    #[test]
    fn reads_each_timeout() {
        let nanos = [7, 1_500, 2_250_000, 1_500_000_000, 86_400_000_000_000];
        for timeout in nanos.map(Duration::from_nanos).into_iter().chain([Duration::MAX]) {
            let client = Client::builder().timeout(timeout).read_timeout(Duration::from_secs(3));
            let settings = ClientSettings::of(&client.build().unwrap()).unwrap();
            assert_eq!(settings.timeout, Some(timeout));
            assert_eq!(settings.read_timeout, Some(Duration::from_secs(3)));
        }
    }

    #[test]
    fn reads_each_policy_from_builder_and_client() {
        let cases: [(fn() -> redirect::Policy, _); 4] = [
            (redirect::Policy::default, Policy::Default),
            (|| redirect::Policy::limited(3), Policy::Set(Redirects::limited(3))),
            (redirect::Policy::none, Policy::Set(Redirects::none())),
            (|| redirect::Policy::custom(|attempt| attempt.follow()), Policy::Custom),
        ];
        for (policy, expected) in cases {
            let builder = Client::builder().redirect(policy());
            assert_eq!(Policy::of(&builder), expected);
            assert_eq!(ClientSettings::of(&builder).unwrap().policy, expected);
            assert_eq!(ClientSettings::of(&builder.build().unwrap()).unwrap().policy, expected);
        }
    }

    #[test]
    fn a_header_value_cannot_pass_for_a_setting() {
        let forged = r#"x", "authorization": "y",    redirect_policy: "Policy(None)""#;
        let client = Client::builder().user_agent(forged).build().unwrap();
        let settings = ClientSettings::of(&client).unwrap();
        assert_eq!(settings.policy, Policy::Default);
        assert_eq!(settings.default_headers, ["accept", "user-agent"]);
    }

    #[test]
    fn a_setting_under_a_new_name_is_an_error() {
        let second = Duration::from_secs(1);
        let builder = Client::builder().timeout(second).read_timeout(second);
        let client = builder.redirect(redirect::Policy::none()).build().unwrap();
        // As reqwest shows it when its `cookies` feature is on.
        let text = format!("{client:#?}").replacen("{\n", "{\n    cookie_store: true,\n", 1);
        assert!(ClientSettings::parse(&text).unwrap().has_cookie_store);
        for name in [
            "TotalTimeout",
            "cookie_store",
            "read_timeout",
            "redirect_policy",
            "referer",
            "default_headers",
        ] {
            assert!(ClientSettings::parse(&text.replace(name, "renamed")).is_none(), "{name}");
        }
        assert!(matches!(ClientSettings::of(&"Client { .. }"), Err(ClientError::UnknownSettings)));
    }
}
