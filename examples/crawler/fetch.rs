//! Fetches one page, following its redirects.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context as _, ensure};
use http::header::{CONTENT_TYPE, REFRESH};
use http::{HeaderMap, HeaderName};
use reqwest::{Certificate, Response};
use shortbread::{
    AnyJar, Client, ClientOptions, Context, RedirectRefused, RequestCookies, WithCookies,
};
use shortbread_examples::terminal::quoted;

use crate::body::read_up_to;
use crate::gate::Gate;
use crate::headers::StartHeaders;
use crate::links::{self, Content};
use crate::options::Options;
use crate::pace::{Pace, send_with_retries};
use crate::page::{Limit, Outcome, Page, Skip, Visit, denies_access, normalized};
use crate::robots;
use crate::scope::Scope;
use crate::trail::{Recorder, Trail};

const X_ROBOTS_TAG: HeaderName = HeaderName::from_static("x-robots-tag");

pub struct Fetcher {
    pub gate: Gate,
    scope: Arc<Scope>,
    client: Client,
    max_body: usize,
}

impl Fetcher {
    pub fn new(
        options: &Options,
        jar: AnyJar,
        scope: Arc<Scope>,
        pace: Pace,
        headers: StartHeaders,
    ) -> anyhow::Result<Fetcher> {
        let certificates = options.cacert.as_deref().map(read_certificates).transpose()?;
        let client_with = |client_options: ClientOptions| {
            let user_agent = format!("{}/0.1", robots::AGENT);
            let mut builder =
                reqwest::Client::builder().user_agent(user_agent).timeout(options.timeout);
            if options.demo {
                // The shop must work on a machine with a proxy, or with no certificates.
                builder = builder.no_proxy().tls_certs_only([]);
            }
            if let Some(certificates) = &certificates {
                builder = builder.tls_certs_merge(certificates.clone());
            }
            let client_options = client_options.each_hop(headers.clone());
            // The rate limit delays each hop before its cookies are attached. The timeout is paused
            // meanwhile.
            let client_options = client_options.each_hop(pace.clone()).each_hop(Recorder);
            builder.with_cookies_and_options(&jar, client_options)
        };
        // This client has the jar too: some sites serve nothing, not even robots.txt, until the
        // client sends back a cookie.
        let rule_scope = scope.clone();
        let for_robots = ClientOptions::new()
            .redirect_rule(move |attempt| rule_scope.robots_redirect_rule(attempt));
        let gate = Gate::new(client_with(for_robots)?, scope.clone(), pace.clone());

        let rule_scope = scope.clone();
        let for_pages = ClientOptions::new()
            .redirect_rule(move |attempt| rule_scope.redirect_rule(attempt))
            .each_hop(gate.clone());
        Ok(Fetcher { gate, scope, client: client_with(for_pages)?, max_body: options.max_body })
    }

    pub async fn fetch(self: Arc<Self>, visit: Visit) -> Page {
        let trail = Trail::new(&visit);
        let result = self.get(&visit, &trail).await;
        let route = trail.route.lock().clone();
        let mut url = route.last().cloned().unwrap_or_else(|| normalized(&visit.url));
        let outcome = result.unwrap_or_else(|error| {
            if let Some(refused) = error.downcast_ref::<RedirectRefused>() {
                url = normalized(refused.url());
            }
            match error.chain().find_map(|cause| cause.downcast_ref::<Skip>()) {
                Some(&why) => Outcome::Skipped(why),
                None => Outcome::Failed(describe(&error)),
            }
        });
        Page { visit, url, route, steps: trail.steps(), outcome }
    }

    async fn get(&self, visit: &Visit, trail: &Trail) -> anyhow::Result<Outcome> {
        let context = || visit.from.as_deref().map(Context::navigation).unwrap_or_default();
        let get = || self.client.get(visit.url.clone()).cookie_context(context());
        let response = send_with_retries(|| trail.attach_to(get())).await?;
        self.read(response, visit.is_start()).await
    }

    async fn read(&self, response: Response, is_start: bool) -> anyhow::Result<Outcome> {
        let (status, url) = (response.status(), response.url().clone());
        let headers = response.headers();
        let content_type =
            header_values(headers, CONTENT_TYPE).next().unwrap_or("text/html".into());
        let is_html = content_type.to_ascii_lowercase().contains("html");
        let refresh = header_values(headers, REFRESH).next();
        let refresh = refresh.and_then(|header| links::in_refresh_header(&header, &url));
        let obeys_nofollow = self.scope.obeys_robots(&url);
        let header_says_nofollow = obeys_nofollow
            && header_values(headers, X_ROBOTS_TAG).any(|line| robots::says_nofollow(&line));

        let (mut content, mut is_truncated) = (Content::default(), false);
        if is_html && (status.is_success() || denies_access(status) || is_start) {
            let body;
            (body, is_truncated) = read_up_to(response, self.max_body).await?;
            content = links::in_page(&body, &content_type, &url, obeys_nofollow);
        }
        let Content { mut links, limit, says_nofollow, login_state } = content;
        links.extend(refresh);
        let mut limits = Vec::new();
        if !status.is_success() {
            links.clear();
        } else if header_says_nofollow || (says_nofollow && obeys_nofollow) {
            if !links.is_empty() {
                limits.push(Limit::Nofollow);
            }
            links.clear();
        } else {
            limits.extend(limit);
            if is_truncated {
                limits.push(Limit::MaxBody);
            }
        }
        Ok(Outcome::Answered { status, links, limits, login_state })
    }
}

fn header_values(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = String> {
    let values = headers.get_all(name).into_iter();
    values.map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned())
}

fn read_certificates(file: &Path) -> anyhow::Result<Vec<Certificate>> {
    let context = || format!("cannot read --cacert {}", quoted(file));
    let pem = std::fs::read(file).with_context(context)?;
    let certificates = Certificate::from_pem_bundle(&pem).with_context(context)?;
    ensure!(!certificates.is_empty(), "{}: it has no PEM certificate", context());
    Ok(certificates)
}

fn describe(error: &anyhow::Error) -> String {
    let text = format!("{error:#}");
    // The error is matched by its text, since a failure to read robots.txt is cached as text.
    if text.contains("UnknownIssuer") {
        text + "; to trust its issuer, use --cacert"
    } else if text.contains("CaUsedAsEndEntity") {
        text + "; the server's own certificate needs basicConstraints=CA:FALSE"
    } else {
        text
    }
}
