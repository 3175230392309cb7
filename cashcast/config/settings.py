"""The checked settings of a backtest, a forecast or a plan. `declarations/` says what each one is."""

from typing import Any

from cashcast.config.declarations import names_in
from cashcast.config.declarations.setting import HelpGroup
from cashcast.config.fields import JobFields, ReadingFields, RecordingFields
from forecasting.panel import Panel

#: The settings that say where a job's answer is kept.
RECORDING = set(RecordingFields.model_fields)
#: Those that say how the table in `forecasts` is read.
OF_FORECASTS = tuple(name for name in names_in(HelpGroup.ELSEWHERE) if name != "forecasts")


class ReadingSettings(ReadingFields):
    """The settings of every job that reads data."""

    def reading(self) -> dict[str, Any]:
        """The arguments of `read` that were given."""
        values = {name: getattr(self, name) for name in ReadingFields.model_fields}
        return {name: value for name, value in values.items() if value is not None}


class RecordingSettings(RecordingFields, ReadingSettings):
    """The settings of every job that keeps its answer in a folder and in MLflow."""

    def recorded(self) -> dict[str, Any]:
        """Those that repeat the job."""
        return self.model_dump(exclude=RECORDING, exclude_none=True)


class Settings(JobFields, RecordingSettings):
    """None stands for a default that depends on the job, which `resolve` fills in."""

    def reading(self) -> dict[str, Any]:
        """Without a file of attributes, the attributes that `terms_by` names are columns of the data."""
        arguments = super().reading()
        is_synthetic = self.data is None or (isinstance(self.data, str) and self.data == "synthetic")
        has_columns = not is_synthetic and not isinstance(self.data, Panel)
        if self.terms_by and self.attributes is None and has_columns:
            arguments.setdefault("attribute_columns", list(self.terms_by))
        return arguments
