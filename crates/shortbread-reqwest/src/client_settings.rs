//! Reads a reqwest client's settings from its `Debug` output: it has no getters.
//!
//! In the pretty form each field starts a line at one indent, and strings are escaped, so no header
//! value can pass for a field. Output that is not understood is an error, never a default.

use std::fmt::Debug;
use std::time::Duration;

use http::HeaderName;

use crate::{ClientError, Redirects};

const INDENT: &str = "    ";

pub(crate) struct ClientSettings {
    /// `None` for a custom policy.
    pub(crate) redirects: Option<Redirects>,
    pub(crate) referer: bool,
    pub(crate) timeout: Option<Duration>,
    pub(crate) has_cookie_store: bool,
    pub(crate) default_headers: Vec<HeaderName>,
}

impl ClientSettings {
    pub(crate) fn of(client_or_builder: &impl Debug) -> Result<ClientSettings, ClientError> {
        ClientSettings::parse(&format!("{client_or_builder:#?}"))
            .ok_or(ClientError::UnknownSettings)
    }

    fn parse(text: &str) -> Option<ClientSettings> {
        let fields = fields(text);
        let field = |name: &str| fields.iter().find(|(key, _)| key.ends_with(name)).map(|(_, v)| v);
        let header_name = |line: &&str| line.split('"').nth(1)?.parse().ok();
        Some(ClientSettings {
            redirects: match field("redirect_policy") {
                None => Some(Redirects::default()),
                Some(lines) => redirects(&lines.concat()),
            },
            referer: field("referer").is_some(),
            timeout: match field("TotalTimeout") {
                None => None,
                Some(lines) => Some(duration(lines.concat().trim_end_matches(','))?),
            },
            has_cookie_store: field("cookie_store").is_some(),
            default_headers: field("default_headers")?.iter().filter_map(header_name).collect(),
        })
    }
}

/// Each top-level field's name, with the lines of its value.
fn fields(text: &str) -> Vec<(&str, Vec<&str>)> {
    let mut fields: Vec<(&str, Vec<&str>)> = Vec::new();
    for line in text.lines().filter_map(|line| line.strip_prefix(INDENT)) {
        match (line.split_once(": "), fields.last_mut()) {
            (Some((name, value)), _) if !line.starts_with(' ') => fields.push((name, vec![value])),
            (_, Some((_, lines))) => lines.push(line.trim()),
            (_, None) => {}
        }
    }
    fields
}

fn redirects(policy: &str) -> Option<Redirects> {
    let policy = policy.trim_matches(['"', ',', ')']).strip_prefix("Policy(")?;
    match policy {
        "None" => Some(Redirects::none()),
        _ => Some(Redirects::limited(policy.strip_prefix("Limit(")?.parse().ok()?)),
    }
}

fn duration(text: &str) -> Option<Duration> {
    let units = [("ns", 1e-9), ("µs", 1e-6), ("ms", 1e-3), ("s", 1.0)];
    let (number, unit) =
        units.iter().find_map(|(name, unit)| Some((text.strip_suffix(name)?, unit)))?;
    Some(Duration::try_from_secs_f64(number.parse::<f64>().ok()? * unit).unwrap_or(Duration::MAX))
}

#[cfg(test)]
mod tests {
    use reqwest::Client;
    use reqwest::redirect::Policy;

    use super::*;

    #[test]
    fn reads_each_timeout() {
        let nanos = [7, 1_500, 2_250_000, 1_500_000_000, 86_400_000_000_000];
        for timeout in nanos.map(Duration::from_nanos).into_iter().chain([Duration::MAX]) {
            let client = Client::builder().timeout(timeout).read_timeout(Duration::from_secs(3));
            assert_eq!(
                ClientSettings::of(&client.build().unwrap()).unwrap().timeout,
                Some(timeout)
            );
        }
    }

    #[test]
    fn reads_each_policy_from_builder_and_client() {
        let cases: [(fn() -> Policy, _); 4] = [
            (Policy::default, Some(Redirects::limited(10))),
            (|| Policy::limited(3), Some(Redirects::limited(3))),
            (Policy::none, Some(Redirects::none())),
            (|| Policy::custom(|attempt| attempt.follow()), None),
        ];
        for (policy, expected) in cases {
            let builder = Client::builder().redirect(policy());
            assert_eq!(ClientSettings::of(&builder).unwrap().redirects, expected);
            assert_eq!(ClientSettings::of(&builder.build().unwrap()).unwrap().redirects, expected);
        }
    }

    #[test]
    fn a_header_value_cannot_pass_for_a_setting() {
        let forged = r#"x", "authorization": "y",    redirect_policy: "Policy(None)""#;
        let client = Client::builder().user_agent(forged).build().unwrap();
        let settings = ClientSettings::of(&client).unwrap();
        assert_eq!(settings.redirects, Some(Redirects::default()));
        assert_eq!(settings.default_headers, ["accept", "user-agent"]);
    }

    #[test]
    fn unknown_output_is_an_error() {
        assert!(ClientSettings::of(&"Client { .. }").is_err());
    }
}
