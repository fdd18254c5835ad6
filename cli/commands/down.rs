//! `testbed down`.

use testbed_orchestrator::{Engine, Swept};

use crate::{
    failure::{Exit, Failure},
    terminal::{say, say_json},
};

#[derive(clap::Args)]
pub struct Down {
    /// Also remove the images that testbed has packed, unless a command is running
    #[arg(long)]
    images: bool,
    /// Print the counts as JSON
    #[arg(long)]
    json: bool,
}

impl Down {
    pub async fn run(self) -> Result<Exit, Failure> {
        let swept = testbed_orchestrator::down(&Engine::connect().await?, self.images).await?;
        let Swept { containers, networks, images, spared } = swept;
        if self.json {
            say_json(&swept);
        } else {
            say(format!(
                "Removed: containers {containers}, networks {networks}, images {images}. Running commands spared: {spared}."
            ));
        }
        Ok(Exit::Success)
    }
}
