//! Runs one statement on a cluster: `query df://127.0.0.1:50050 "SELECT count(*) FROM '/data/readings/'"`.

use ballista::prelude::SessionConfigExt;
use datafusion::prelude::SessionConfig;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [url, sql] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else {
        return Err("give a scheduler's URL and a statement".into());
    };
    let session = floe_ballista::connect(url, SessionConfig::new_with_ballista()).await?;
    Ok(session.sql(sql).await?.show().await?)
}
