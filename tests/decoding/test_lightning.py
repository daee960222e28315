"""The LightningModule is whole: Lightning's callbacks, loggers and precisions work in a user's own Trainer."""

import pickle

import lightning
import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from sklearn.metrics import balanced_accuracy_score, log_loss

import npa
from tests.studies import write_study

QUIET = {"enable_progress_bar": False, "enable_model_summary": False, "accelerator": "cpu", "logger": False}


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path, 6, [("open", 0.0, 16), ("closed", 0.4, 16)])
    data = npa.EEGDataModule(npa.Data(name="files", root=str(tmp_path), window=0.5), "raw")
    data.select_fold(0, "kfold")
    return data


@pytest.mark.parametrize("model", ["lstm", "eegnet"])
def test_it_logs_tests_predicts_and_pickles(model, data):
    module = npa.decoder_module(data, model)
    logger = CSVLogger("logs")
    best = ModelCheckpoint("checkpoints", monitor="val_loss")
    trainer = lightning.Trainer(max_epochs=3, callbacks=[best], **QUIET | {"logger": logger})
    trainer.fit(module, datamodule=data)
    logged = pd.read_csv(f"{logger.log_dir}/metrics.csv").groupby("epoch").mean()
    assert logged[["train_loss", "val_loss", "val_balanced_accuracy"]].notna().all(axis=None) and len(logged) == 3
    assert best.best_model_score == pytest.approx(logged.val_loss.min())

    (scores,) = trainer.test(module, datamodule=data, ckpt_path="best", verbose=False)
    expected = npa.predict_fold(module, data)
    truth = data.targets[data.test_rows(data.fold)]
    assert scores["test_balanced_accuracy"] == pytest.approx(balanced_accuracy_score(truth, expected.argmax(1)))
    assert scores["test_loss"] == pytest.approx(log_loss(truth, expected), rel=1e-4)
    np.testing.assert_allclose(torch.cat(trainer.predict(module, datamodule=data)), expected, atol=1e-5)
    np.testing.assert_array_equal(npa.predict_fold(pickle.loads(pickle.dumps(module)), data), expected)


def test_early_stopping_follows_the_validation_loss(data):
    stopping = EarlyStopping("val_loss", min_delta=10, patience=2)
    trainer = lightning.Trainer(max_epochs=9, callbacks=[stopping], **QUIET)
    trainer.fit(npa.decoder_module(data, "lstm"), datamodule=data)
    assert trainer.current_epoch == 3


@pytest.mark.parametrize("model", ["lstm", "shallow"])
def test_gradients_are_clipped_in_mixed_precision(model, data):
    module = npa.decoder_module(data, model)
    norms = []

    def measure(*_):
        gradients = [parameter.grad for parameter in module.parameters() if parameter.grad is not None]
        norms.append(float(torch.nn.utils.get_total_norm(gradients)))

    callbacks = [LambdaCallback(on_train_batch_end=measure)]
    trainer = lightning.Trainer(
        max_epochs=1, precision="bf16-mixed", gradient_clip_val=1e-3, callbacks=callbacks, **QUIET
    )
    trainer.fit(module, datamodule=data)
    assert norms == pytest.approx([1e-3] * trainer.global_step, rel=0.01)
