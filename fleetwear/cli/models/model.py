"""`fleetwear model`: print or check a model file."""

from fleetwear.cli.options import JsonFlag, ModelFile
from fleetwear.cli.output import print_json, print_toml


def command(model_file: ModelFile = None, json: JsonFlag = False) -> None:
    """Print the built-in model to start your own from, or check and print the one in --model."""
    from decision.advice.advisor import check_size
    from schemas.model_file import built_in_text, dump_model, load_model

    model = load_model(model_file)
    check_size(model)
    if json:
        print_json(model)
    else:
        print_toml(built_in_text() if model_file is None else dump_model(model))
