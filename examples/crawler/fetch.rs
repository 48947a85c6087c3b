//! Fetches one page, through its redirects.

use std::sync::Arc;

use http::header::CONTENT_TYPE;
use reqwest::Response;
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware};
use shortbread::{AnyJar, ClientOptions, Context, RedirectRefused, RequestCookies, WithCookies};

use crate::body::read_up_to;
use crate::gate::Gate;
use crate::options::Options;
use crate::pace::Pace;
use crate::page::{Limit, Outcome, Page, Skip, Visit, plain};
use crate::scope::Scope;
use crate::trail::{Recorder, Trail};
use crate::{links, robots};

pub struct Fetcher {
    pub gate: Arc<Gate>,
    pace: Arc<Pace>,
    client: ClientWithMiddleware,
    max_body: usize,
}

impl Fetcher {
    pub fn new(
        options: &Options,
        jar: AnyJar,
        scope: Arc<Scope>,
        pace: Arc<Pace>,
    ) -> anyhow::Result<Fetcher> {
        // Middleware that is added after the jar runs on every hop.
        let with_jar = |rules: ClientOptions| {
            let mut builder =
                reqwest::Client::builder().user_agent(format!("{}/0.1", robots::AGENT));
            if options.demo {
                // The shop must work on a machine with a proxy, or with no certificates.
                builder = builder.no_proxy().tls_certs_only([]);
            }
            let client = builder.with_cookies_and_options(&jar, rules)?;
            anyhow::Ok(ClientBuilder::from_client(client).with(Recorder))
        };
        // Some sites answer nothing, robots.txt included, until a cookie comes back.
        let robots_scope = scope.clone();
        let rules = ClientOptions::new()
            .redirect_rule(move |attempt| robots_scope.judge_robots_redirect(attempt));
        let robots_client = with_jar(rules)?.with_arc(pace.clone()).build();
        let gate = Arc::new(Gate::new(robots_client, pace.clone()));

        let rules =
            ClientOptions::new().redirect_rule(move |attempt| scope.judge_redirect(attempt));
        let client = with_jar(rules)?.with_arc(gate.clone()).with_arc(pace.clone()).build();
        Ok(Fetcher { gate, pace, client, max_body: options.max_body })
    }

    pub async fn fetch(self: Arc<Self>, visit: Visit) -> Page {
        let trail = Trail::default();
        let result = self.get(&visit, &trail).await;
        let mut url = trail.reached.lock().take().unwrap_or_else(|| plain(&visit.url));
        let mut steps = trail.steps();
        let outcome = result.unwrap_or_else(|error| {
            if let Some(refused) = error.downcast_ref::<RedirectRefused>() {
                url = plain(refused.url());
            }
            let Some(&why) = error.chain().find_map(|cause| cause.downcast_ref::<Skip>()) else {
                return Outcome::Failed(format!("{error:#}"));
            };
            // The jar has logged the hop that was turned away, but it was never sent.
            steps.retain(|step| step.hop.status().is_some());
            Outcome::Skipped(why)
        });
        Page { visit, url, steps, outcome }
    }

    async fn get(&self, visit: &Visit, trail: &Trail) -> anyhow::Result<Outcome> {
        // The gate checks again, but by then the request has its cookies and has had its turn.
        self.gate.check(&visit.url, trail).await?;
        let context = || visit.from.as_deref().map(Context::navigation).unwrap_or_default();
        let get = || self.client.get(visit.url.clone()).cookie_context(context());
        let response = self.pace.send(&visit.url, || trail.attach_to(get())).await?;
        self.read(response).await
    }

    async fn read(&self, response: Response) -> anyhow::Result<Outcome> {
        let (status, url) = (response.status(), response.url().clone());
        let lines = |name| {
            let lines = response.headers().get_all(name).into_iter();
            lines.map(|line| String::from_utf8_lossy(line.as_bytes()).to_ascii_lowercase())
        };
        let content_type = lines(CONTENT_TYPE.as_str()).next().unwrap_or("text/html".into());
        let (links, limits) = if !status.is_success() || !content_type.contains("html") {
            (Vec::new(), Vec::new())
        } else if lines("x-robots-tag").any(|line| robots::says_nofollow(&line)) {
            (Vec::new(), vec![Limit::Nofollow])
        } else {
            let (body, is_cut) = read_up_to(response, self.max_body).await?;
            let (links, limit) = links::in_page(&body, &content_type, &url);
            (links, limit.into_iter().chain(is_cut.then_some(Limit::MaxBody)).collect())
        };
        Ok(Outcome::Answered { status, links, limits })
    }
}
