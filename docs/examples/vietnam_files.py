"""Write the files that vietnam.toml reads, beside it."""

from pathlib import Path

import sae_stan as sae

folder, tables = Path(__file__).parent, sae.case_studies.data("vietnam")
people, survey = tables["people"], tables["household_sample"]
shared = ["commune", "household", "sex", "age_group", "insurance", "lnhhexp"]
labelled = survey[[*shared, "pharvis", "illness3"]].astype(
    {"sex": "category", "illness3": "category"}
)
labelled.to_stata(folder / "vietnam_survey.dta", write_index=False)
people[shared].to_csv(folder / "vietnam_census.csv", index=False)
communes = people.groupby("commune")["insurance"].agg(people="size", insured="mean")
communes.to_csv(folder / "vietnam_communes.csv")
