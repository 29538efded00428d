<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Configuration ConfigScope="Update">
<EmergencyLocationInformation><ServingEcgi/><GeographicalCoordinate/><minimumIntervalLength>5</minimumIntervalLength>
</EmergencyLocationInformation><TriggeringCriteria><CellChange><AnyCellChange TriggerId="a"/></CellChange>
<PeriodicReport TriggerId="b">30</PeriodicReport><McpttSignallingEvent><InitialLogOn TriggerId="c"/></McpttSignallingEvent>
</TriggeringCriteria></Configuration></location-info>
