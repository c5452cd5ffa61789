"""What users put in `correlation`, and the map from independent u to dependent z."""
